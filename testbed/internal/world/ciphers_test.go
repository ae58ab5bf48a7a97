package world

import "testing"

func TestOnlyTheTwoEndsOfAKeyShareItsCipher(t *testing.T) {
	var c Ciphers
	first, _ := c.For([32]byte{1})
	other, _ := c.For([32]byte{2})
	second, _ := c.For([32]byte{1})
	if first == nil || first != second || first == other || len(c.unclaimed) != 1 {
		t.Errorf("got %p and %p for one key, %p for another, and %d are kept", first, second, other, len(c.unclaimed))
	}
}
