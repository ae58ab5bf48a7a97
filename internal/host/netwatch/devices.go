package netwatch

// MulticastDevice returns the name of the device for multicast that goes with a TUN device.
func MulticastDevice(tun string) string { return tun[:min(len(tun), 13)] + "mc" }

// IsMeshDevice reports whether an interface is a daemon's TUN device, or the one beside it.
// Both have the mesh's addresses, and neither is part of the underlay.
func IsMeshDevice(name, tun string) bool {
	return tun != "" && (name == tun || name == MulticastDevice(tun))
}
