package identity

import (
	"regexp"
	"strings"
)

const (
	damagedKey = "a generated key that has lost or changed some letters"
	// keyLetters is the length of a generated key after its prefix.
	keyLetters = (KeySize + checksumSize) * 8 / 5
)

// lookalikes are what gets taken for a passphrase by mistake, the most specific first.
var lookalikes = []struct {
	form *regexp.Regexp
	what string
}{
	{regexp.MustCompile(`(?i)shar-secret-\d+:`), "an authority's private key"},
	{regexp.MustCompile(`(?i)shar-[a-z]+-\d+:`), "a public key, certificate or revocation from 'shard ca', which is no secret"},
	{regexp.MustCompile(`-{4,} ?(BEGIN|END) `), "a PEM key or certificate"},
	{regexp.MustCompile(`(ssh|ecdsa)-\S+ AAAA|^PuTTY-User-Key`), "an SSH key"},
	{regexp.MustCompile(`(?i)(^|[^a-z0-9+/])[a-z0-9+/]{43}=($|[^=])|^\[(interface|peer)\]$`), "a WireGuard key, or another in base 64"},
	{regexp.MustCompile(`^\{\s*("|$)`), "JSON, such as a node's identity"},
	{regexp.MustCompile(`(?i)(shar.{0,4}|key)1-|1-[a-z2-7]{16}|(^|[^a-z0-9])[a-z2-7]{50,60}($|[^a-z0-9])`), damagedKey},
	{regexp.MustCompile(`[A-Za-z0-9+/]{40}`), "an encoded key of another program, or part of one"},
	{regexp.MustCompile(`(?i)shard keygen|^\$[({]|^\$[A-Z_]+$`), "a command or a variable that no shell has expanded"},
	{regexp.MustCompile(`(?i)^(~|\.\.?)?/\S+$|^\S+\.(key|pub|cert|pem|txt|toml)$`), "the path of a file"},
	{regexp.MustCompile(`(?i)^(export )?[\w -]{0,20}(key|passphrase|password|psk|secret)"? ?[:=]`), "a label or a setting, whose name counts too"},
	{regexp.MustCompile("^[\"'`‘“„«<].*[\"'`’”“»>][,;]?$"), "text in quotes, which count too"},
	{regexp.MustCompile(`^(#|//|;)| # `), "text with a comment, which counts too"},
}

// resembles says what else than a passphrase the text seems to be, or returns "".
func resembles(text string) string {
	// The checksum finds a key whatever has become of its prefix, or come between its letters.
	letters := squeeze(text)
	for end := keyLetters; end <= len(letters); end++ {
		if _, err := decodeKey(keyPrefix + letters[end-keyLetters:end]); err == nil {
			return damagedKey
		}
	}
	for _, l := range lookalikes {
		if l.form.MatchString(text) {
			return l.what
		}
	}
	if piece := keyPiece.FindString(text); strings.ContainsAny(piece, "234567") {
		return damagedKey
	}
	return ""
}

// keyPiece is a long run of base 32. With a digit in it, it is unlikely to be words.
var keyPiece = regexp.MustCompile(`[a-z2-7]{24,}|[A-Z2-7]{24,}`)

// squeeze keeps the ASCII letters and digits, in lower case.
func squeeze(text string) string {
	return strings.Map(func(r rune) rune {
		if ('a' <= r && r <= 'z') || ('0' <= r && r <= '9') {
			return r
		}
		return -1
	}, strings.ToLower(text))
}
