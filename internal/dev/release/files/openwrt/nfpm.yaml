# OpenWrt has several names for each of Go's architectures, and opkg takes only the
# router's own. So the package says "all", and preinst checks the processor.
name: shar
arch: all
version: ${SHAR_VERSION}
section: net
license: MIT
maintainer: The SHAR contributors
description: mesh daemon that reaches any node by its ID (lean build)
depends: [kmod-tun]
contents:
  - {src: shard, dst: /usr/bin/shard, file_info: {mode: 0755}}
  - {src: shard.init, dst: /etc/init.d/shard, file_info: {mode: 0755}}
  - {src: shard.toml, dst: /etc/shar/shard.toml, type: config|noreplace, file_info: {mode: 0644}}
  - {src: keep, dst: /lib/upgrade/keep.d/shar, file_info: {mode: 0644}}
  - {src: ../LICENSE, dst: /usr/share/doc/shar/copyright}
scripts:
  preinstall: preinst
  postinstall: postinst
  preremove: prerm
