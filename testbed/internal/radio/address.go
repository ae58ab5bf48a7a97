package radio

// Addressee returns the node that a unicast frame is for, or -1 if it can be none.
func Addressee(frame []byte) int {
	if string(frame[:3]) != "\x02\x53\x00" {
		return -1
	}
	return (int(frame[3])<<16 | int(frame[4])<<8 | int(frame[5])) - 1
}
