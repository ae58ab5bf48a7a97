//go:build !lean

package web

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestOwnHostOnly(t *testing.T) {
	handler := OwnHostOnly("hub.example:80", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	for _, c := range []struct {
		host, site, path string
		want             int
	}{
		{"127.0.0.1:80", "", "/api", 200}, {"[::1]", "same-origin", "/api", 200}, {"LocalHost:1", "", "/", 200}, {"hub.example", "", "/", 200},
		{"other.example", "", "/", 403}, {"localhost.other.example:80", "", "/", 403}, {"", "", "/", 403},
		{"localhost", "cross-site", "/api", 403}, {"localhost", "cross-site", "/", 200},
	} {
		r, w := httptest.NewRequest(http.MethodGet, c.path, nil), httptest.NewRecorder()
		r.Host = c.host
		r.Header.Set("Sec-Fetch-Site", c.site)
		if handler.ServeHTTP(w, r); w.Code != c.want {
			t.Errorf("%+v: got %d", c, w.Code)
		}
	}
}

func TestCheckAddress(t *testing.T) {
	for address, valid := range map[string]bool{":9": true, "[::1]:0": true, "localhost:65535": true, "9348": false, "a:": false, "a:65536": false, "http://a:1": false} {
		if err := CheckAddress("--x", address); (err == nil) != valid {
			t.Errorf("%q: %v", address, err)
		}
	}
}
