//go:build !linux

package guests

import (
	"context"
	"errors"
)

func (*port) probe(context.Context) error { return errors.ErrUnsupported }
