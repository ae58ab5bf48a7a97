// Package textfile reads text as editors and spreadsheets save it, so that
// every parser in the project sees plain UTF-8 with "\n" line ends.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// Read returns the decoded text of the file at path; see Decode. A file of
// more than limit bytes is refused, unread if its size is known. Errors name
// the path, and wrap those of package os.
func Read(path string, limit int64) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	tooLarge := fmt.Errorf("%s is larger than the limit of %s: check that it is the right file", path, size(limit))
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > limit {
		return "", tooLarge
	}
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return "", err
	}
	if int64(len(data)) > limit {
		return "", tooLarge
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func size(n int64) string {
	switch {
	case n%(1<<20) == 0:
		return fmt.Sprintf("%d MiB", n>>20)
	case n%(1<<10) == 0:
		return fmt.Sprintf("%d KiB", n>>10)
	}
	return fmt.Sprintf("%d bytes", n)
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark, into UTF-8
// without one, and CRLF or CR into LF. A legacy code page is refused with the
// line that shows it, because nothing in the file says which one it is.
func Decode(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")) {
		return "", errors.New("the text is in UTF-32: save it as UTF-8")
	}
	if order := utf16Order(data); order != nil {
		if len(data)%2 != 0 {
			return "", errors.New("the UTF-16 text ends in the middle of a character: save it again as UTF-8")
		}
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		data = []byte(string(utf16.Decode(units)))
	}
	data = bytes.TrimLeft(data, "\ufeff")
	data = bytes.TrimSuffix(data, []byte{0x1a}) // the end-of-file mark of DOS
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\r\n"), []byte("\n")) // CRLF converted twice
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	number := 0
	for line := range bytes.Lines(data) {
		number++
		if bytes.IndexByte(line, 0) >= 0 {
			return "", fmt.Errorf("line %d: binary data where text was expected: unpack or export the file as UTF-8 text", number)
		}
		if !utf8.Valid(line) {
			return "", fmt.Errorf("line %d: the text is neither UTF-8 nor UTF-16: save the file as UTF-8", number)
		}
	}
	return string(data), nil
}

// utf16Order returns nil unless data is UTF-16. Without a mark, the sign is a
// first character from ASCII, whose other byte is zero.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return binary.BigEndian
	}
	return nil
}
