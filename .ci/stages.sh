# shellcheck shell=bash
# The stages of .ci/run, which has built .venv and written build/ci/digits. Stages run side by side,
# so each builds in a folder of its own under build/ci/, and only `main` uses several test workers.

root=$PWD
python=$root/.venv/bin/python
families=(binomial meta multinomial ordinal ordinal_trials poisson survival)
# Only `main` runs these. The digits are pinned, so a long statistical check cannot end differently
# elsewhere, and the kills and races try the order of a folder's writes, which no version changes.
long="in_large_samples or test_extremes or in_fine_detail or twenty_kills or seven_shards"
# MPI is among the packages of `main` alone.
long+=" or tasks_of_mpirun"
elsewhere="slurm or sge or browser or packaging or simdesign"
# For the stages that do not test the optimiser.
quick_build="-O1 '-DFS_INLINE=static inline'"

cross_packages="gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user"
schedulers="slurmctld slurmd slurm-client munge gridengine-master gridengine-exec gridengine-client"
schedulers+=" iproute2 openmpi-bin mpich"
r_packages="r-base-core r-cran-survival r-cran-mass"
declare -A packages=(
  [main]="$schedulers $r_packages chromium texlive-latex-recommended"
  [packaging]=$r_packages
  [oldest]=$r_packages
  [c]="clang $cross_packages"
  [clang]=clang
  [aarch64]=$cross_packages
)

need() {
  if ! dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>&1 | awk '$0 != "installed" { exit 1 }'; then
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq -y install --no-install-recommends "$@" >/dev/null
  fi
}

# Prints a stage's output in one piece when it ends. The others give way to `main`.
run_stage() {
  local log=$root/build/ci/$1.log TIMEFORMAT="%0R s, of which CPU %0U + %0S s"
  [ "$1" = main ] || renice -n 19 $$ >/dev/null
  { time (set -e; "stage_$1"); } >"$log" 2>&1
  local status=$?
  flock "$root/build/ci" cat <(echo "=== $1") "$log"
  [ $status = 0 ] || { echo "=== $1 FAILED" && return 1; }
}

# Changes to a fresh copy of the sources, whose path is then `tree`.
copy() {
  tree=$root/build/ci/$1
  rm -rf "$tree"
  mkdir -p "$tree"
  git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$tree"
  ln -s ../experiments/studies "$tree/fastsim/_studies"
  cd "$tree"
}

same_digits() {
  "$@" tests/digits.py | cmp - "$root/build/ci/digits"
  echo "The same digits."
}

# The tests that can catch a fault of a compiler, a SIMD path or memory. Those of commands, input
# files and plans are left out, and so are those of the studies, which `same_digits` runs.
test_kernels() {
  "$python" -m pytest -q tests/kernels tests/catalog "${families[@]/#/tests/}" \
    --ignore-glob '*/test_commands.py' --ignore-glob '*/test_reading.py' \
    --ignore-glob '*/test_studies.py' --ignore tests/catalog/test_plans.py -k "not ($long)"
}

# Builds the copy with the compiler settings in the environment, and uses it in place of the tree.
build_copy() {
  export PYTHONPATH=$tree
  "$python" setup.py --quiet build_ext --inplace
}

stage_main() {
  make lint
  make test
}

stage_packaging() {
  "$python" -m pytest -q -m packaging
}

stage_c() {
  check() {
    "${@:2}" -std=c11 -O3 -ffp-contract=off -Wall -Wextra -Werror -Icsrc -o build/ci/base \
      tests/c/base.c csrc/fit/newton_lanes.c csrc/base/{arena,exact_lanes}.c -lm
    $1 build/ci/base | tee -a build/ci/base.out
  }
  : >build/ci/base.out
  for compiler in gcc clang; do
    check env "$compiler"
    if grep -qw avx2 /proc/cpuinfo; then
      check env "$compiler" -DFS_X86_PATHS -DFS_BUILD_AVX2 -mavx2 -mfma
    fi
  done
  check env gcc -Og -fsanitize=address
  check qemu-aarch64 aarch64-linux-gnu-gcc -static
  [ "$(sort -u build/ci/base.out | wc -l)" = 2 ]
}

stage_clang() {
  copy clang
  CC=clang build_copy
  same_digits "$python"
  test_kernels
}

# The eight-lane path with its intrinsics emulated.
stage_avx512() {
  copy avx512
  emulation="-I$tree/tests/c/emulated -D__builtin_cpu_supports(feature)=1"
  FASTSIM_CFLAGS="$emulation -mno-avx512f -Wno-psabi $quick_build" build_copy
  export FASTSIM_SIMD=avx512
  "$python" -m fastsim info | grep 'simd  *avx512'
  same_digits "$python"
  test_kernels
}

# The whole package, cross-compiled, on Debian's arm64 Python under qemu-user.
stage_aarch64() {
  copy aarch64
  arm=$tree/arm
  mkdir -p "$arm"/{lists,cache/archives}/partial "$arm/root"
  touch "$arm/status"
  apt=(apt-get -qq -y -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=root
    -o "Dir::State::lists=$arm/lists" -o "Dir::State::status=$arm/status" -o "Dir::Cache=$arm/cache")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends python3-minimal libpython3-dev libstdc++6
  for package in "$arm"/cache/archives/*.deb; do dpkg-deb -x "$package" "$arm/root"; done
  headers=$(echo "$arm"/root/usr/include/python3.*)
  "$python" -m pip install --quiet --target "$arm/site" --python-version "${headers##*python}" \
    --only-binary :all: --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    msgspec numpy scipy
  cross=aarch64-linux-gnu
  ARCHFLAGS=arm64 CC=$cross-gcc LDSHARED="$cross-gcc -shared" AR=$cross-ar SETUPTOOLS_EXT_SUFFIX=.so \
    CFLAGS="-I$headers -idirafter $arm/root/usr/include" build_copy
  # The packages in pure Python come from .venv.
  PYTHONPATH=$tree:$arm/site:$(echo "$root"/.venv/lib/python*/site-packages) \
    same_digits qemu-aarch64 -L "$arm/root" "$arm/root/usr/bin/python3"
}

stage_sanitizers() {
  copy sanitizers
  sanitize="-g1 -fno-wrapv -fsanitize=address,undefined -fno-sanitize-recover=all"
  FASTSIM_BOUNDSCHECK=1 FASTSIM_CFLAGS="$quick_build $sanitize" build_copy
  # Python frees little at exit, so leaks are not looked for. SciPy's C++ exceptions need libstdc++.
  export ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=5:quarantine_size_mb=32
  LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
  export LD_PRELOAD
  same_digits "$python"
  test_kernels
}

# A new Python can break the engine and the readers. The families are checked through the catalog's
# suite, the manual's examples and the digits.
stage_newest() {
  copy newest
  newer=
  for candidate in ~/.pyenv/versions/3.1[3-9]*/bin/python python3.1{3,4,5}; do
    if "$candidate" -c 'import ssl, sqlite3, bz2, lzma, ctypes' 2>/dev/null; then newer=$candidate; fi
  done
  if [ -z "$newer" ]; then
    micromamba create -q -y -p "$tree/python" -c conda-forge python=3.13 pip
    newer=$tree/python/bin/python
  fi
  # With the first build's flags, the kernels come from the compiler cache.
  CFLAGS=$("$python" -c 'import sysconfig; print(sysconfig.get_config_var("CFLAGS"))') \
    make -s test PYTHON="$newer" PYTEST_FLAGS="-q -n 0 -m 'not (r or $elsewhere)' \
      -k 'not ($long)' $(printf -- '--ignore tests/%s ' "${families[@]}")"
  same_digits .venv/bin/python
}

# Debian's R is some years old, and Debian has no SimDesign.
stage_r() {
  rm -rf build/ci/r
  micromamba create -q -y -p "$root/build/ci/r" -c conda-forge r-simdesign r-survival r-mass
  PATH=$root/build/ci/r/bin:$PATH "$python" -m pytest -q -m '(r or simdesign) and not packaging'
}

# Any test can meet a library's old behaviour.
stage_oldest() {
  copy oldest
  sed -i -E 's/("[][a-zA-Z0-9_-]+)>=/\1==/g' pyproject.toml
  sed -i -E 's/(setuptools|Cython)>=/\1==/g' Makefile
  make -s test PYTEST_FLAGS="-q -n 0 -m 'not ($elsewhere)' -k 'not ($long)'"
  same_digits .venv/bin/python
}
