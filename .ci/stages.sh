# shellcheck shell=bash
# The stages of .ci/run. Those from `clang` on build a copy of the tree under build/ci/. Where the
# optimiser is not what a stage tests, -Og halves the time of its build.

root=$PWD
python=$root/.venv/bin/python
kernel_tests=(tests/{kernels,ordinal,multinomial,binomial,survival,meta,poisson})
in_process="not (slurm or browser or packaging or processes)"

need() {
  if [ "$(dpkg-query -W -f '${Status}\n' "$@" 2>/dev/null | grep -c 'ok installed')" != $# ]; then
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq -y install --no-install-recommends "$@" >/dev/null
  fi
}

# Sets `tree` to a fresh copy, and leaves the digits that it must give in build/ci/digits.
copy() {
  make -s .venv/built .venv/extra-test .venv/extra-dask
  tree=$root/build/ci/$1
  rm -rf "$tree"
  mkdir -p "$tree"
  git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$tree"
  ln -s ../experiments/studies "$tree/fastsim/_studies"
  "$python" tests/digits.py >build/ci/digits
}

same_digits() {
  "$@" tests/digits.py | cmp - "$root/build/ci/digits"
  echo "The same digits."
}

# Builds the copy with the compiler settings in the environment, and uses it in place of the tree.
build_copy() {
  cd "$tree"
  export PYTHONPATH=$tree
  "$python" setup.py --quiet build_ext --inplace
}

stage_main() {
  need build-essential git slurmctld slurmd slurm-client munge chromium
  FASTSIM_CFLAGS=-Werror make lint
  make run
  make test
}

stage_packaging() {
  make -s .venv/built
  FASTSIM_CFLAGS=-Og make test PYTEST_FLAGS="-m packaging"
}

stage_c() (
  need clang gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
  mkdir -p build/ci
  check() {
    "${@:2}" -std=c11 -O3 -ffp-contract=off -Wall -Wextra -Werror -Icsrc -static -o build/ci/base \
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
  check qemu-aarch64 aarch64-linux-gnu-gcc
  [ "$(sort -u build/ci/base.out | wc -l)" = 2 ]
)

stage_clang() (
  need clang
  copy clang
  CC=clang FASTSIM_CFLAGS=-Werror build_copy
  same_digits "$python"
  "$python" -m pytest -q -n auto "${kernel_tests[@]}"
)

# A CPU that has AVX-512 ran that path in the main stage. Another runs its logic, emulated.
stage_avx512() (
  if [ "$(uname -m)" != x86_64 ] || grep -qw avx512dq /proc/cpuinfo; then exit; fi
  copy avx512
  emulation="-I$tree/tests/c/emulated -D__builtin_cpu_supports(feature)=1"
  FASTSIM_CFLAGS="$emulation -mno-avx512f -Wno-psabi -Og" build_copy
  export FASTSIM_SIMD=avx512
  "$python" -m fastsim info | grep 'simd  *avx512'
  same_digits "$python"
  "$python" -m pytest -q -n auto "${kernel_tests[@]}"
)

# The whole package, cross-compiled, on Debian's arm64 Python under qemu-user.
stage_aarch64() (
  need gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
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
    joblib lazy-loader msgspec numpy scipy
  cp -r .venv/lib/python*/site-packages/fastsim_stats-*.dist-info "$arm/site"
  cross=aarch64-linux-gnu
  ARCHFLAGS=arm64 CC=$cross-gcc LDSHARED="$cross-gcc -shared" AR=$cross-ar SETUPTOOLS_EXT_SUFFIX=.so \
    CFLAGS="-I$headers -idirafter $arm/root/usr/include" FASTSIM_CFLAGS=-Werror build_copy
  PYTHONPATH=$tree:$arm/site same_digits qemu-aarch64 -L "$arm/root" "$arm/root/usr/bin/python3"
)

stage_sanitizers() (
  copy sanitizers
  FASTSIM_BOUNDSCHECK=1 FASTSIM_CFLAGS="-Og -g1 -fno-wrapv -fsanitize=address,undefined -fno-sanitize-recover=all" build_copy
  # Python frees little at exit, so leaks are not looked for. SciPy's C++ exceptions need libstdc++.
  export ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1
  LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
  export LD_PRELOAD
  same_digits "$python"
  "$python" -m pytest -q -n auto -m "$in_process"
)

stage_newest() (
  copy newest
  cd "$tree"
  newer=
  for candidate in ~/.pyenv/versions/3.1[3-9]*/bin/python python3.1{3,4,5}; do
    if "$candidate" -c 'import ssl, sqlite3, bz2, lzma, ctypes' 2>/dev/null; then newer=$candidate; fi
  done
  if [ -z "$newer" ]; then
    micromamba create -q -y -p "$tree/python" -c conda-forge python=3.13 pip
    newer=$tree/python/bin/python
  fi
  FASTSIM_CFLAGS=-Og make -s test PYTHON="$newer" PYTEST_FLAGS="-q -m 'not (slurm or browser or packaging)'"
  same_digits .venv/bin/python
)

stage_oldest() (
  copy oldest
  cd "$tree"
  sed -i -E 's/("[][a-zA-Z0-9_-]+)>=/\1==/g' pyproject.toml
  sed -i -E 's/(setuptools|Cython)>=/\1==/g' Makefile
  FASTSIM_CFLAGS=-Og make -s test PYTEST_FLAGS="-q -m 'not (slurm or browser or packaging)'"
  same_digits .venv/bin/python
)
