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

type process struct{ pid, program string }

// processes finds some programs in our own network namespace.
func processes(host fs.FS, programs ...string) (list []process) {
	ourNetwork, _ := fs.ReadLink(host, "proc/self/ns/net")
	entries, _ := fs.ReadDir(host, "proc")
	for _, entry := range entries {
		p := process{pid: entry.Name()}
		if _, err := strconv.Atoi(p.pid); err != nil {
			continue
		}
		if p.program = read(host, "proc", p.pid, "comm"); !slices.Contains(programs, p.program) {
			continue
		}
		if network, err := fs.ReadLink(host, "proc/"+p.pid+"/ns/net"); err != nil || network == ourNetwork {
			list = append(list, p)
		}
	}
	return list
}

// isManaged reports whether NetworkManager holds a card.
func isManaged(host fs.FS, card *Card) bool {
	state := read(host, "run/NetworkManager/devices", strconv.Itoa(card.Index))
	return slices.Contains(strings.Fields(state), "managed=true") && len(processes(host, networkManager)) > 0
}

// holderProblem finds a program that would take the card back to its own mode.
func holderProblem(host fs.FS, card *Card) (found *Problem) {
	name := card.Name
	// It comes first, since it would start its supplicant again.
	if isManaged(host, card) {
		return &Problem{"holder", networkManager + " holds " + name, "add --take, or free it with '" + unmanage(name) + "'"}
	}
	for _, p := range processes(host, "wpa_supplicant", "hostapd", "iwd") {
		args := strings.Split(read(host, "proc", p.pid, "cmdline"), "\x00")
		holds := !hasOption(args, "-I", name)
		if p.program != "iwd" {
			_, noSocket := fs.Stat(host, path.Join("run", p.program, name))
			// hostapd needs neither kind of socket, but it leaves its mark on the card.
			serves := p.program == "hostapd" && card.kind == kindAccessPoint
			holds = serves || hasOption(args, "-i", name) || noSocket == nil || card.Index != 0 && listensOn(host, p.pid, card.Index)
		}
		if holds {
			found = &Problem{"holder", p.program + " holds " + name, "free it with '" + stopCommand(host, p.pid, p.program) + "'"}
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
