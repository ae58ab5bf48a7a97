# Paths start from the folder in which the archive's files are gathered.
name: shar
arch: ${SHAR_ARCH}
version: ${SHAR_VERSION}
section: net
license: MIT
maintainer: The SHAR contributors
description: |-
  mesh daemon that reaches any node by its ID
  Machines with no access point exchange IP packets over any number of hops.
contents:
  - {src: shard, dst: /usr/bin/shard}
  - {src: shard.toml, dst: /etc/shar/shard.toml, type: config|noreplace}
  - {src: shard.service, dst: /usr/lib/systemd/system/shard.service}
  - {src: shar.rules, dst: /usr/share/polkit-1/rules.d/50-shar.rules}
  - {src: shar.pkla, dst: /var/lib/polkit-1/localauthority/10-vendor.d/shar.pkla, packager: deb}
  - {src: shard.8.gz, dst: /usr/share/man/man8/shard.8.gz}
  - {src: shard.bash, dst: /usr/share/bash-completion/completions/shard}
  - {src: shard.fish, dst: /usr/share/fish/vendor_completions.d/shard.fish}
  - {src: shard.zsh, dst: /usr/share/zsh/vendor-completions/_shard, packager: deb}
  - {src: shard.zsh, dst: /usr/share/zsh/site-functions/_shard, packager: rpm}
  - {src: LICENSE, dst: /usr/share/doc/shar/copyright}
scripts:
  postinstall: postinstall.sh
  preremove: preremove.sh
overrides:
  deb:
    depends: [passwd]
  rpm:
    depends: [/usr/sbin/useradd]
