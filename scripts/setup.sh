#!/usr/bin/env bash
# Installs the Debian or Ubuntu packages that are missing: those that the plugin needs, and any
# given as arguments. The QGIS bindings belong to the system Python, so pip cannot supply them.
set -euo pipefail

packages=(
  qgis qgis-providers python3-qgis python3-gdal python3-numpy python3-scipy python3-pandas
  python3-matplotlib python3-jinja2 python3-threadpoolctl libopenblas0-pthread "$@"
)
if ! command -v apt-get >/dev/null; then
  echo "This script needs Debian or Ubuntu. Elsewhere, install the plugin from its zip." >&2
  exit 1
fi
missing=()
for package in "${packages[@]}"; do
  [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
    missing+=("$package")
done
if ((${#missing[@]})); then
  echo "Installing from the distribution: ${missing[*]}"
  as_root=()
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi
