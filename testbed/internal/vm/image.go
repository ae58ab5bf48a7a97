package vm

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

var (
	// The shell is dash, because busybox's prefers its own ip, which lacks netns.
	programs = map[string]string{
		"busybox": "busybox", "sh": "dash", "ip": "ip", "iw": "iw", "batctl": "batctl", "wpa_supplicant": "wpa_supplicant",
	}
	modules = []string{"mac80211_hwsim", "tun", "crc32c_generic", "batman_adv"}

	// The services of a desktop are only in a guest that asks for them.
	servicePrograms = []string{"dbus-daemon", "NetworkManager", "nmcli", "iwd", "systemd-networkd", "networkctl", "systemd-resolved", "resolvectl", "hostapd"}
	serviceModules  = []string{
		"veth", "8021q", "bridge", "nf_tables", "nft_ct", "nft_chain_nat", "nft_masq", "nft_nat", "nft_fib_inet",
		"algif_hash", "algif_skcipher", "ecb", "cbc", "cmac", "md4", "des_generic", "sha512_generic", // for iwd
		"ctr", "ccm", // for WPA2
	}
)

// image is an initial RAM disk in the making: a cpio archive in the "newc" format.
type image struct {
	tree    string
	archive bytes.Buffer
	has     map[string]bool
	loaded  int
	err     error
}

func newImage(tree string) *image { return &image{tree: tree, has: map[string]bool{".": true}} }

func (im *image) fail(err error) { im.err = errors.Join(im.err, err) }

func (im *image) entry(name string, mode int, data []byte) {
	if im.has[name] {
		return
	}
	im.has[name] = true
	im.entry(path.Dir(name), 0o040755, nil)
	pad := func() { im.archive.Write(make([]byte, -im.archive.Len()&3)) }
	im.archive.WriteString("070701")
	for _, field := range [13]int{0: len(im.has), 1: mode, 4: 1, 6: len(data), 11: len(name) + 1} {
		fmt.Fprintf(&im.archive, "%08x", field)
	}
	im.archive.WriteString(name + "\x00")
	pad()
	im.archive.Write(data)
	pad()
}

func (im *image) add(name string, data []byte) { im.entry(name, 0o100755, data) }

func (im *image) copy(name, from string) []byte {
	data, err := os.ReadFile(from)
	im.fail(err)
	im.add(name, data)
	return data
}

func (im *image) write(to string) error {
	if im.err != nil {
		return fmt.Errorf("cannot build the guest: %w", im.err)
	}
	im.entry("TRAILER!!!", 0, nil)
	return os.WriteFile(to, im.archive.Bytes(), 0o600)
}

// find looks for a regular file among the unpacked packages, and then on the host.
func (im *image) find(name string, dirs ...string) string {
	for _, root := range []string{im.tree, "/", "/usr"} {
		for _, dir := range dirs {
			for _, file := range []string{filepath.Join(root, dir, name), filepath.Join(root, "usr", dir, name)} {
				if _, err := os.Stat(file); err == nil {
					return file
				}
			}
		}
	}
	return name
}

const libraries = "lib/x86_64-linux-gnu"

// addLinked adds a program or a library, with the libraries that it needs.
func (im *image) addLinked(name, from string) {
	if im.has[name] {
		return
	}
	if file, err := elf.NewFile(bytes.NewReader(im.copy(name, from))); err == nil {
		needed, _ := file.ImportedLibraries()
		for _, library := range needed {
			im.addLinked(libraries+"/"+library, im.find(library, libraries, libraries+"/systemd"))
		}
	}
}

func (im *image) addServices() {
	for _, name := range servicePrograms {
		im.addLinked("bin/"+name, im.find(name, "bin", "sbin", "libexec", "lib/systemd"))
	}
	plugins, _ := fs.Glob(os.DirFS(im.tree), "usr/"+libraries+"/NetworkManager/*/libnm-device-plugin-wifi.so")
	for _, name := range plugins {
		im.addLinked(name, filepath.Join(im.tree, name))
	}
}

func (im *image) addSystem(services bool) {
	for name, program := range programs {
		im.addLinked("bin/"+name, im.find(program, "bin", "sbin"))
	}
	wanted := modules
	if services {
		im.addServices()
		wanted = slices.Concat(modules, serviceModules)
	}
	im.copy("lib64/ld-linux-x86-64.so.2", im.find("ld-linux-x86-64.so.2", libraries))
	for _, name := range []string{"regulatory.db", "regulatory.db.p7s"} {
		im.copy("lib/firmware/"+name, im.find(name+"-debian", "lib/firmware"))
	}

	files := map[string]string{}
	im.fail(filepath.WalkDir(im.tree, func(file string, _ fs.DirEntry, err error) error {
		if name, _, isModule := strings.Cut(filepath.Base(file), ".ko"); isModule {
			files[strings.ReplaceAll(name, "-", "_")] = file
		}
		return err
	}))
	for _, name := range wanted {
		im.addModule(name, files)
	}
}

// addModule numbers a module after those that it needs, and takes it off files.
// One that is not there is built in, or has been added.
func (im *image) addModule(name string, files map[string]string) {
	name = strings.ReplaceAll(name, "-", "_")
	file, ok := files[name]
	if !ok {
		return
	}
	delete(files, name)
	data, err := os.ReadFile(file)
	if strings.HasSuffix(file, ".xz") {
		data, err = exec.Command("xz", "--decompress", "--stdout", file).Output()
	}
	im.fail(err)
	_, rest, _ := bytes.Cut(data, []byte("\x00depends="))
	needs, _, _ := bytes.Cut(rest, []byte{0})
	for need := range strings.SplitSeq(string(needs), ",") {
		im.addModule(need, files)
	}
	im.loaded++
	im.add(fmt.Sprintf("modules/%02d-%s.ko", im.loaded, name), data)
}
