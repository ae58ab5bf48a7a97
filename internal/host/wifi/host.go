package wifi

import (
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// These read /sys, /proc and /run, given the root directory.

func read(host fs.FS, elements ...string) string {
	data, _ := fs.ReadFile(host, path.Join(elements...))
	return strings.TrimSpace(string(data))
}

func blockProblem(host fs.FS, name string) *Problem {
	dir := path.Join("sys/class/net", name, "phy80211")
	entries, _ := fs.ReadDir(host, dir)
	for _, e := range entries {
		switch {
		case !strings.HasPrefix(e.Name(), "rfkill"):
		case read(host, dir, e.Name(), "hard") == "1":
			return &Problem{"rfkill", name + " is switched off in hardware (rfkill)", "turn Wi-Fi on with the laptop's switch or key, or in its firmware settings"}
		case read(host, dir, e.Name(), "soft") == "1":
			return &Problem{"rfkill", name + " is blocked by rfkill, as in flight mode", "run 'sudo rfkill unblock wifi'"}
		}
	}
	return nil
}

// holderProblem finds a program that would take the card back to its own mode.
func holderProblem(host fs.FS, card *Card) *Problem {
	name, index := card.Name, card.Index
	held := func(by, command string) *Problem {
		return &Problem{"holder", by + " holds " + name, "free it with '" + command + "'"}
	}
	var found *Problem
	ourNetwork, _ := fs.ReadLink(host, "proc/self/ns/net")
	processes, _ := fs.ReadDir(host, "proc")
	for _, p := range processes {
		pid := p.Name()
		if _, err := strconv.Atoi(pid); err != nil {
			continue
		}
		program := read(host, "proc", pid, "comm")
		if !slices.Contains([]string{"NetworkManager", "wpa_supplicant", "hostapd", "iwd"}, program) {
			continue
		}
		if network, err := fs.ReadLink(host, "proc/"+pid+"/ns/net"); err == nil && network != ourNetwork {
			continue
		}
		args := strings.Split(read(host, "proc", pid, "cmdline"), "\x00")
		switch program {
		case "NetworkManager":
			// It comes first, since it would start its supplicant again.
			if slices.Contains(strings.Fields(read(host, "run/NetworkManager/devices", strconv.Itoa(index))), "managed=true") {
				return held(program, "sudo nmcli device set "+name+" managed no")
			}
		case "iwd":
			if !hasOption(args, "-I", name) {
				found = held(program, stopCommand(host, pid, program))
			}
		default:
			_, noSocket := fs.Stat(host, path.Join("run", program, name))
			// hostapd needs neither kind of socket, but it leaves its mark on the card.
			serves := program == "hostapd" && card.kind == kindAccessPoint
			if serves || hasOption(args, "-i", name) || noSocket == nil || listensOn(host, pid, index) {
				found = held(program, stopCommand(host, pid, program))
			}
		}
	}
	return found
}

func hasOption(args []string, option, value string) bool {
	for i, arg := range args {
		if arg == option+value || (arg == value && i > 0 && args[i-1] == option) {
			return true
		}
	}
	return false
}

// stopCommand goes through systemd if the process is a service of its own, which
// systemd would otherwise start again.
func stopCommand(host fs.FS, pid, program string) string {
	unit := path.Base(read(host, "proc", pid, "cgroup"))
	if strings.Contains(unit, program) && strings.HasSuffix(unit, ".service") && !strings.ContainsAny(unit, " '\\\n") {
		return "sudo systemctl stop " + unit
	}
	return "sudo kill " + pid
}

// listensOn reports whether a process has a packet socket on an interface, as a
// supplicant has on each of its cards however it was told of them.
func listensOn(host fs.FS, pid string, index int) bool {
	const interfaceColumn, inodeColumn = 4, 8
	var sockets []string
	for line := range strings.Lines(read(host, "proc/net/packet")) {
		if f := strings.Fields(line); len(f) > inodeColumn && f[interfaceColumn] == strconv.Itoa(index) {
			sockets = append(sockets, fmt.Sprintf("socket:[%s]", f[inodeColumn]))
		}
	}
	files, _ := fs.ReadDir(host, "proc/"+pid+"/fd")
	return slices.ContainsFunc(files, func(f fs.DirEntry) bool {
		target, _ := fs.ReadLink(host, "proc/"+pid+"/fd/"+f.Name())
		return slices.Contains(sockets, target)
	})
}
