package docker

import (
	"strings"
	"testing"
)

func TestALoadsFailureIsReadFromEitherField(t *testing.T) {
	const progress = `{"stream":"Step 1/4"}` + "\r\n"
	if err := loadError([]byte(progress)); err != nil {
		t.Error(err)
	}
	for _, last := range []string{`{"error":"no space"}`, `{"errorDetail":{"code":1,"message":"no space"}}`, `{"errorDetail":{},"error":"no space"}`} {
		if err := loadError([]byte(progress + last)); err == nil || !strings.Contains(err.Error(), "no space") {
			t.Errorf("%s gave %v", last, err)
		}
	}
}
