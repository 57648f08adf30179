PYTHON ?= python3
DATA ?= ../shared/data
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
LAYERS := pipeline runners transforms store readers coresets
export NO_GCE_CHECK := true

.PHONY: demo test test-oldest lint manual constraints image components test-runners bench bench-quick
.DELETE_ON_ERROR:

demo: $(VENV)/.installed
	"$(BIN)/corestream" run configs/flights.yaml --overwrite

test: $(VENV)/.installed
	"$(BIN)/pytest" -q --numprocesses auto --maxprocesses 8 --dist worksteal

# Each direct dependency at the lowest version that pyproject.toml allows, and corestream as a wheel.
test-oldest: $(VENV)/.installed
	rm -rf build/oldest && $(PYTHON) -m venv build/oldest
	"$(BIN)/python" tests/lowest_versions.py > build/oldest/lowest.txt
	build/oldest/bin/pip install --quiet --constraint build/oldest/lowest.txt '.[delta,report,sklearn]'
	cd build/oldest && bin/python ../../tests/smoke.py

# MkDocs reads a copy of the source, since it would otherwise walk every folder of the checkout.
manual: $(VENV)/.installed
	rm -rf $(VENV)/manual && mkdir -p $(VENV)/manual/corestream
	cp -R __init__.py $(LAYERS) $(VENV)/manual/corestream
	NO_MKDOCS_2_WARNING=1 "$(BIN)/mkdocs" build

# mypy and import-linter need a folder named corestream to follow the relative imports between the layers.
lint: manual
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	mkdir -p $(VENV)/typecheck && ln -sfn "$(CURDIR)" $(VENV)/typecheck/corestream
	cd $(VENV)/typecheck && "$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		$(LAYERS:%=-p corestream.%) -p corestream.benchmarks
	cd $(VENV)/typecheck && "$(BIN)/lint-imports" --config "$(CURDIR)/.importlinter"

# The workers' image, at the versions of Beam and Python that would launch the job.
image: $(VENV)/.installed
	docker build --tag corestream . \
		--build-arg BEAM_VERSION=$$("$(BIN)/pip" show apache-beam | sed -n 's/^Version: //p') \
		--build-arg PYTHON_VERSION=$$("$(BIN)/python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')

# The newest versions that fit together, which `make test` then installs.
constraints:
	rm -rf build/newest && $(PYTHON) -m venv build/newest
	build/newest/bin/pip install --quiet --editable '.[dev]'
	build/newest/bin/pip freeze --exclude corestream > constraints.txt

$(VENV)/.installed: pyproject.toml setup.py constraints.txt
	test -x "$(BIN)/python" || $(PYTHON) -m venv $(VENV)
	"$(BIN)/pip" install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# Benchmarks. Where these two variables are set, they hold OpenBLAS to a slower kernel.

BENCH := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE "$(BIN)/python" -m benchmarks

bench: $(VENV)/.installed-bench
	COMPONENTS=$(COMPONENTS) $(BENCH) --data $(DATA)

bench-quick: $(VENV)/.installed-bench
	$(BENCH) --quick

# bico pins NumPy below 2, though it runs on 2.
$(VENV)/.installed-bench: $(VENV)/.installed
	"$(BIN)/pip" install --quiet --editable '.[bench]'
	"$(BIN)/pip" install --quiet --no-deps bico
	touch $@

# Real runners and brokers; needs Java 17, Maven, Go and micromamba. Beam's Python, Java and Go
# parts must be of one version, so these tests have their own environment, at one that has all three.

BEAM_VERSION := 2.77.0
COMPONENTS := .components/$(BEAM_VERSION)
POMS := tests/runners/real/components

components: $(addprefix $(COMPONENTS)/,venv/.installed bin/prism flink/.installed kafka/.installed s3/bin/weed)

test-runners: components
	COMPONENTS=$(COMPONENTS) $(COMPONENTS)/venv/bin/pytest -v --durations=10 tests/runners/real

$(COMPONENTS)/venv/.installed: pyproject.toml setup.py
	test -x $(@D)/bin/python || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet apache-beam==$(BEAM_VERSION) 'drongo>=0.8,<0.9' pytest \
		--editable '.[gcp,s3]'
	touch $@

$(COMPONENTS)/bin/prism:
	GOBIN="$(abspath $(@D))" go install github.com/apache/beam/sdks/v2/go/cmd/prism@v$(BEAM_VERSION)

$(COMPONENTS)/s3/bin/weed:
	micromamba create --yes --quiet --prefix "$(abspath $(COMPONENTS))/s3" --channel conda-forge seaweedfs

$(COMPONENTS)/%/.installed: $(POMS)/%.pom.xml
	rm -rf $(@D)
	mvn --batch-mode --quiet --settings $(POMS)/settings.xml --file $< dependency:copy-dependencies \
		-Dbeam.version=$(BEAM_VERSION) -DoutputDirectory="$(abspath $(@D))"
	touch $@
