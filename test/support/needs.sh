# shellcheck shell=bash
# What has to be installed or prepared before a test file can run.

TOOLS=(git:git ssh:openssh-client curl:curl shellcheck:shellcheck script:bsdutils slirp4netns:slirp4netns
  git-lfs:git-lfs docker-registry:docker-registry htpasswd:apache2-utils openssl:openssl nginx:nginx pebble:pebble
  python3:python3 make:make g++:g++ mmdebstrap:mmdebstrap)
# A browser, shells, what receives email and syslog, and what backups and booted machines take.
PEERS=(chromium:chromium zsh:zsh fish:fish aiosmtpd:python3-aiosmtpd rsyslogd:rsyslog restic:restic sqlite3:sqlite3
  systemd-nspawn:systemd-container apt-ftparchive:apt-utils patchelf:patchelf)

# need_tools <mode>. Suites that run side by side must find their packages there, since apt installs for one at a time.
need_tools() {
  need_commands "${TOOLS[@]}"
  need_nginx_stream
  need_engine
  if [[ $1 =~ ci|full ]]; then need_peer_tools; fi
}

need_peer_tools() {
  need_commands "${PEERS[@]}"
  compgen -G '/usr/lib/*/rsyslog/lmnsd_ossl.so' >/dev/null || install_packages rsyslog-openssl
}

need_toolchains() {
  cached node-full fill_node_full
  need_jvm_builders
  need_languages
}

# need_for <test file>
need_for() {
  case $1 in
    */e2e/data/* | */e2e/more/* | */e2e/full/* | */e2e/dokku/* | */e2e/languages/*)
      need_peer_tools
      need_databases
      need_backup_tools
      ;;&
    */full/tutorial.*) cached mirror-example fill_example_mirror ;;
    */full/package.*) timed "installing Berth with npm" install_berth_packages ;;
    */full/install.*)
      need_servers
      need_buildpack_stacks
      ;;
    */data/*mysql-and-mongo.* | */data/interruptions.* | */data/database-moves.*) need_conda_databases ;;
    */dokku/*) need_dokku_peers ;;
    */languages/jvm.*) need_jvm_builders ;;
    */languages/python.*)
      cached debian-tls fill_debian_tls
      need_python
      ;;
    */languages/node-*)
      cached node-full fill_node_full
      need_npm_app
      need_node_apps
      ;;
    */languages/*) need_toolchains ;;
  esac
}
