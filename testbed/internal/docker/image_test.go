package docker

import (
	"strings"
	"testing"
)

func TestABuildsFailureIsReadFromEitherField(t *testing.T) {
	const progress = `{"stream":"Step 1/4"}` + "\r\n"
	if err := buildError([]byte(progress)); err != nil {
		t.Error(err)
	}
	for _, last := range []string{`{"error":"no space"}`, `{"errorDetail":{"code":1,"message":"no space"}}`, `{"errorDetail":{},"error":"no space"}`} {
		if err := buildError([]byte(progress + last)); err == nil || !strings.Contains(err.Error(), "no space") {
			t.Errorf("%s gave %v", last, err)
		}
	}
}
