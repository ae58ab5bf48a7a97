//go:build !linux

package guests

import (
	"context"
	"errors"
)

func (*port) probe(context.Context, string) error { return errors.ErrUnsupported }
