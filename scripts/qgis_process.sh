#!/usr/bin/env bash
# qgis_process with this checkout as the gwpr plugin, in a scratch profile that is then removed.
# Set GWPR_PROFILE to a folder to keep the profile there, which makes later calls start sooner.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
profile=${GWPR_PROFILE:-}
if [[ -z $profile ]]; then
  profile=$(mktemp -d)
  trap 'rm -rf "$profile"' EXIT
fi
# Debian 12's qgis_process is a wrapper that passes an option its own program rejects.
program=$(command -v qgis_process.bin || command -v qgis_process)
export QT_QPA_PLATFORM=offscreen QGIS_PLUGINPATH=$profile/plugins QGIS_CUSTOM_CONFIG_PATH=$profile
export XDG_RUNTIME_DIR=$profile/run XDG_CONFIG_HOME=$profile/config XDG_DATA_HOME=$profile/data
# QGIS's embedded Python takes its libraries from the first python3 on the path.
export PATH=/usr/bin:$PATH
if [[ ! -e $profile/plugins/gwpr ]]; then
  mkdir -p "$profile/plugins" "$XDG_RUNTIME_DIR"
  chmod 700 "$XDG_RUNTIME_DIR"
  ln -s "$root" "$profile/plugins/gwpr"
  "$program" plugins enable gwpr >"$profile/enable.log" 2>&1 || { cat "$profile/enable.log" >&2; exit 1; }
fi
"$program" "$@"
