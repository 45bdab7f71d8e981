# The Debian package. scripts/package runs nfpm in the directory where it has laid out the files.
name: hlpr
version: ${VERSION}
version_schema: none
arch: ${GOARCH}
section: net
maintainer: ${MAINTAINER}
description: |
  router suite that speaks HLP
  HLP is a hybrid link-state and path-vector inter-domain routing protocol.
  The router is a set of processes, each with a systemd unit of its own.
recommends: [systemd]
contents:
  - {src: usr, dst: /usr, type: tree}
  - {src: hlpr.toml, dst: /etc/hlpr/hlpr.toml, type: config|noreplace}
scripts:
  postinstall: postinst
  preremove: prerm
  postremove: postrm
