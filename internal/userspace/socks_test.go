package userspace

import (
	"bytes"
	"io"
	"testing"
)

func FuzzReadRequest(f *testing.F) {
	f.Add([]byte("\x05\x01\x00\x05\x01\x00\x03\x03bob\x00\x50data"))
	f.Add([]byte("\x05\x02\x02\x00\x05\x01\x00\x01\x0a\xc0\x00\x02\x00\x50"))
	f.Add([]byte("\x05\x01\x02"))
	f.Add([]byte("GET / HTTP/1.1\r\n"))
	f.Fuzz(func(t *testing.T, sent []byte) {
		parse := func(data []byte) (used int, ok bool) {
			in := bytes.NewReader(data)
			_, ok = readRequest(struct {
				io.Reader
				io.Writer
			}{in, io.Discard})
			return len(data) - in.Len(), ok
		}
		used, ok := parse(sent)
		if used > 519 {
			t.Errorf("%d bytes were read", used)
		}
		if ok {
			if _, ok := parse(sent[:used-1]); ok {
				t.Error("a request that is cut short is taken")
			}
		}
	})
}
