PYTHON ?= python3
# JAX's plugin for the accelerator: CUDA where there is an NVIDIA GPU. For a TPU, pass jax[tpu].
ACCELERATOR ?= $(if $(shell nvidia-smi -L 2>/dev/null | grep '^GPU'),jax[cuda12])
# With no GPU to run it, the CUDA kernel is built for one architecture, which saves minutes.
export JSIG_CUDA_ARCHITECTURES ?= $(if $(ACCELERATOR),,80)

BIN := .venv/bin
KERNEL_SOURCES := pyproject.toml CMakeLists.txt $(shell find jsig/_kernels/c*/ -type f)
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
NEWEST := build/newest-jax
CENSUS := build/census
IN_PARALLEL := -n auto --maxprocesses 8 --dist worksteal
CONTRACT := tests/test_contract.py tests/test_accelerator_loops.py
AS_USERS_RUN := --confcutdir tests/defaults tests/defaults

.PHONY: demo test test-contract test-defaults test-newest test-newest-quick newest-jax
.PHONY: test-install test-accelerator-paths test-sanitized test-cuda test-cuda-sanitized
.PHONY: bench census philtorch first-release

demo: .venv/installed
	$(BIN)/python examples/quickstart.py $(if $(WAV),"$(WAV)")

test: .venv/test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest $(IN_PARALLEL) $(addprefix --ignore ,$(CONTRACT))

# Every public function under JAX's transformations, on meshes, and lowered for accelerators.
test-contract: .venv/test-tools
	$(BIN)/python -m pytest $(IN_PARALLEL) $(CONTRACT)

# Whole recipes in float32, with XLA's optimiser and NumPy's data, against SciPy in float64.
test-defaults: .venv/test-tools
	$(BIN)/python -m pytest $(IN_PARALLEL) $(AS_USERS_RUN)
	$(BIN)/python -m jsig check

# The suite on the newest JAX, under Python 3.13.
test-newest: newest-jax
	$(NEWEST)/bin/python -m pytest $(IN_PARALLEL)
	$(NEWEST)/bin/python -m pytest $(IN_PARALLEL) $(AS_USERS_RUN)

# The part of it that leans most on JAX's insides: primitives, layouts, sharding and modes.
test-newest-quick: newest-jax
	$(NEWEST)/bin/python -m pytest $(IN_PARALLEL) tests/test_jax_modes.py \
	tests/numerics/test_fft.py tests/linalg/test_lapack.py \
	"tests/test_contract.py::test_contract[fourier-get_window]" \
	"tests/test_contract.py::test_contract[fitting-least_squares]" \
	"tests/test_sharding.py::test_a_split_batch[lfilter]"

# Installs from a wheel, from a git URL and with no compiler, outside the checkout.
test-install: .venv/test-tools
	$(BIN)/python -m pytest -m install tests/install

# The suite with the code for GPU and TPU run on the CPU.
test-accelerator-paths: .venv/test-tools
	JSIG_ACCELERATOR_PATHS=1 $(BIN)/python -m pytest $(IN_PARALLEL)

# The kernel's tests under AddressSanitizer (Linux, GCC). The build is kept apart from the real one.
test-sanitized: .venv/test-tools
	rm -rf build/sanitized
	CXXFLAGS="-fsanitize=address" $(PIP) install --no-deps --target build/sanitized .
	PYTHONPATH=build/sanitized ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	$(BIN)/python -m pytest -s tests/kernels

# The CUDA kernel's source run on the CPU, and where there is nvcc, its build and its registers.
test-cuda: .venv/test-tools
	$(BIN)/python -m pytest -m cuda tests/cuda
	$(BIN)/python -m benchmarks.registers

# Every launch of that kernel, on the CPU, under AddressSanitizer and then ThreadSanitizer.
test-cuda-sanitized:
	mkdir -p build
	for sanitizer in address thread; do \
	$(CXX) -std=c++20 -O1 -g -pthread -fsanitize=$$sanitizer -Itests/cuda/shim -Ijsig/_kernels/cuda \
	tests/cuda/sanitized.cc -o build/cuda-$$sanitizer && build/cuda-$$sanitizer || exit 1; done

bench: .venv/test-tools
	$(BIN)/python -m benchmarks $(ONLY)

# Compiles for an A100, and counts what each call would cost. It needs 4 GB of packages, but no GPU.
census: .venv/test-tools | $(CENSUS)/bin/python
	$(CENSUS)/bin/python -m pip --quiet --disable-pip-version-check install --upgrade \
	--requirement .venv/test-tools.txt "jax[cuda13]" optax
	$(CENSUS)/bin/python -m benchmarks.census $(ONLY)

# An optional peer for the benchmarks. It brings in PyTorch, so it has an environment of its own.
philtorch:
	$(PYTHON) -m venv .venv-philtorch
	.venv-philtorch/bin/python -m pip install --quiet numpy philtorch

# Another optional peer: jsig as it was first released.
first-release: .venv/test-tools
	rm -rf build/first-release
	$(PIP) install --no-deps --target build/first-release "git+file://$$PWD@1f12d9f"

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(NEWEST)/bin/python $(CENSUS)/bin/python:
	python=$$(.ci/find-python 3.13 build/python3.13) && "$$python" -m venv $(@:/bin/python=)

# jsig itself comes from the checkout, with the kernel that was built against the oldest jaxlib.
newest-jax: .venv/test-tools | $(NEWEST)/bin/python
	$(NEWEST)/bin/python -m pip --quiet --disable-pip-version-check install --upgrade \
	--requirement .venv/test-tools.txt jax jaxlib optax
	ln -sf "$$PWD"/.venv/lib/python*/site-packages/jsig $(NEWEST)/lib/python3.13/site-packages/

.venv/installed: $(KERNEL_SOURCES) | $(BIN)/python
	$(PIP) install --editable . $(if $(ACCELERATOR),"$(ACCELERATOR)")
	touch $@

# Read from pyproject.toml: asking pip for the extra would compile the kernel a second time.
.venv/test-tools: .venv/installed
	$(BIN)/python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	print(*sum(p['optional-dependencies'].values(), []), sep='\n')" > $@.txt
	$(PIP) install --requirement $@.txt
	touch $@
