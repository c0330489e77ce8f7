#!/usr/bin/env bash
# Unpacks Debian's Odoo 19 into the folder $1, with a Python environment of its own. The system is left untouched.
set -euo pipefail
mkdir -p "$1"
folder=$(cd "$1" && pwd)
here=$(cd "$(dirname "$0")" && pwd)

# Only the unstable suite has Odoo 19. It comes from the mirror that this machine's apt already uses.
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m 1 '/debian/$' || true)
if [ -z "$mirror" ]; then
  echo "The live test needs a machine whose apt has a Debian mirror." >&2
  exit 1
fi
mkdir -p "$folder"/apt/{lists/partial,cache/archives/partial,none}
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror unstable main" >"$folder/apt/sources.list"
apt=(
  apt-get -qq
  -o "Dir::Etc::SourceList=$folder/apt/sources.list" -o "Dir::Etc::SourceParts=$folder/apt/none"
  -o "Dir::State::Lists=$folder/apt/lists" -o "Dir::Cache=$folder/apt/cache"
)
"${apt[@]}" update
(cd "$folder/apt" && rm -f odoo-19_*.deb && "${apt[@]}" download odoo-19)
rm -rf "$folder/package"
dpkg-deb -x "$folder"/apt/odoo-19_*.deb "$folder/package"
rm -rf "$folder/apt"

"${PYTHON:-python3}" -m venv "$folder/venv"
"$folder/venv/bin/pip" install --quiet --requirement "$here/odoo-requirements.txt"
touch "$folder/installed"
