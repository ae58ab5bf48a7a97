package identity

import (
	"bytes"
	"encoding/base32"
	"encoding/base64"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func seededKey(seed byte) string {
	key := make([]byte, KeySize)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(key)
	return keyPrefix + strings.ToLower(base32.StdEncoding.EncodeToString(slices.Concat(key, checksum(key))))
}

var (
	aKey    = seededKey(0)
	encoded = base64.StdEncoding.EncodeToString(bytes.Repeat([]byte("\x9a\x10\xf3\x07"), 8))
	phrase  = "seven geese walk to the harbour"

	// keyFiles has what is said of each file: "" for nothing.
	keyFiles = map[string]string{
		aKey:                                 "",
		"# Camp\n" + aKey + "\n" + aKey:      "",
		"# Camp\n" + phrase:                  "",
		"correcthorsebatterystaple":          "",
		"Tr0ub4dor&3":                        "",
		"shark eyes: 1-2-3, the key is safe": "",

		onPurpose + "\n" + phrase + "\n" + aKey:           "",
		aKey + "\n#Passphrase, on purpose.\n\n" + encoded: "",
		onPurpose + "\n" + phrase + "\nCamp mesh\n":       "key:3 is read as a passphrase",
		onPurpose + "\n" + aKey + "\nCamp mesh\n":         "key:3 is read as a passphrase",
		onPurpose + "\n" + aKey[:40]:                      "cut short",

		"Camp mesh\n" + aKey:         "key:1 is read as a passphrase that admits whoever knows it, but stands beside a generated key",
		aKey + "\nSent from a phone": "key:2 is read as a passphrase",
		"Camp mesh\n# " + aKey:       "beside a generated key",
		"Camp mesh\n" + phrase:       "beside other lines",
		"Key:\n" + aKey:              "key:1: this is neither a key nor a passphrase",
		"\x1b[1m# Camp\n" + aKey:     "color code",
		"key: " + aKey:               "nothing else on its line",
		`"` + aKey + `"`:             "nothing else on its line",
		aKey[:40] + "\n" + aKey[40:]: "cut short",

		aKey[1:]:              "lost or changed",
		aKey[1:20]:            "lost or changed",
		aKey[len(keyPrefix):]: "lost or changed",
		aKey[35:]:             "lost or changed",
		"\u0455" + aKey[1:]:   "lost or changed",
		strings.Join(strings.Split(aKey, ""), " "): "lost or changed",

		"shar-authority-1:" + encoded:          "no secret",
		"# alice\nshar-certificate-1:AQAAAAc=": "no secret",
		"shar-secret-1:" + encoded:             "authority's private key",
		encoded:                                "WireGuard",
		"PrivateKey = " + encoded:              "WireGuard",
		"ssh-ed25519 AAAAC3Nza alice@laptop":   "SSH",
		strings.Repeat("09af", 16):             "encoded key",
		`{"version":1}`:                        "JSON",
		"/etc/shar/mesh.key":                   "path",
		"$(shard keygen)":                      "no shell",
		"SHARD_KEY=" + phrase:                  "label",
		"“" + phrase + "”":                     "quotes",
		phrase + " # since May":                "comment",

		"-----BEGIN PRIVATE KEY-----\n" + encoded + "\n-----END PRIVATE KEY-----": "PEM",
		"-----BEGIN CERTIFICATE-----\n" + strings.Repeat(encoded+"\n", 9):         "not a key file, and looks like a PEM",
	}
)

// said returns the error or the warnings for a key file.
func said(text string) string {
	entries, err := parseKeyFile("key", text)
	if err != nil {
		return err.Error()
	}
	var all string
	for _, e := range entries {
		all += e.key.Warning
	}
	return all
}

func TestNoMistakeInAKeyFileIsReadInSilence(t *testing.T) {
	for text, want := range keyFiles {
		got := said(text)
		if !strings.Contains(got, want) || (want == "") != (got == "") {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
		for _, secret := range []string{aKey[40:50], encoded[:10], "geese", "Camp"} {
			if strings.Contains(got, secret) {
				t.Errorf("%q quotes the file", got)
			}
		}
	}
}

func TestAKeyWithUpToThreeSlipsIsNeverASilentPassphrase(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for i := range 3000 {
		text := seededKey(byte(i))
		for slip := range 1 + i%3 {
			at := r.IntN(len(text))
			if slip == 0 {
				at = r.IntN(len(keyFamily)) // anywhere else, the key is refused
			}
			text = text[:at] + []string{"", "x", "0", " ", "-"}[r.IntN(5)] + text[at+r.IntN(2):]
		}
		if entries, err := parseKeyFile("key", text); err == nil && entries[0].key.stretched && entries[0].key.Warning == "" {
			t.Errorf("%q is read as a passphrase in silence", text)
		}
	}
}

func TestTheVariableIsWarnedOfToo(t *testing.T) {
	for text, want := range map[string]string{aKey + "\n": "", phrase: "", aKey[1:]: "lost or changed", "Camp\n" + phrase: "several lines"} {
		t.Setenv("KEY", text)
		keys, err := ReadKeyVariable("KEY", "mesh")
		if err != nil || !strings.Contains(keys[0].Warning, want) || (want == "") != (keys[0].Warning == "") {
			t.Errorf("%q: got %+v and %v, want %q", text, keys, err, want)
		}
	}
}

// FuzzKeyFile puts any text around a key. Unless it has the mark, all that is read in
// silence is a generated key.
func FuzzKeyFile(f *testing.F) {
	for text := range keyFiles {
		f.Add(text, "\n")
		f.Add("", text)
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		text := before + aKey + after
		if strings.Contains(said(text), aKey[len(keyPrefix):][:12]) {
			t.Error("the key is quoted")
		}
		entries, err := parseKeyFile("key", text)
		if (err == nil) == (len(entries) == 0) || len(entries) > MaxKeys {
			t.Errorf("%d keys, and the error %v", len(entries), err)
		}
		for _, e := range entries {
			if e.key.secret == nil && e.key.Warning == "" && !strings.Contains(squeeze(text), squeeze(onPurpose)) {
				t.Errorf("%s is a passphrase in silence", e.key.Source)
			}
		}
	})
}
