PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo demo-live quick test test-bounds test-network test-lowest lint figures ros docs clean

demo: $(VENV)/.installed  ## Simulate a drive, map it and write out/demo/report.html
	$(BIN)/semantic-mapping demo --out out/demo

demo-live: demo ros  ## With ROS 2 sourced: the same drive through the nodes, in RViz
	bash -c 'source build/ros/setup.bash && ros2 launch semantic_mapping replay.launch.xml \
		bag:=out/demo/demo_bag params_file:=out/demo/settings.yaml rviz:=true'

test: $(VENV)/.dev ros  ## All tests, with the nodes on real DDS
	bash -c 'source build/ros/setup.bash && SEMANTIC_MAPPING_REQUIRE_ROS=1 python -m pytest \
		--ignore test/network $(ARGS)'

test-bounds: $(VENV)/.dev  ## The kernels' fast tests and the demo, with Numba's bounds checks
	export NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(CURDIR)/build/numba-bounds && \
		$(BIN)/python -m pytest -m "not slow" $(addprefix test/,core ingest/decoding odometry \
			tracking occupancy static_map navigation places/shape friction) $(ARGS) && \
		$(BIN)/semantic-mapping demo --out out/demo-bounds

test-network: $(VENV)/.dev ros  ## The network, with tiny models and DETR from the hub; installs torch
	$(BIN)/python -m pip install --quiet --editable '.[network]'
	bash -c 'source build/ros/setup.bash && SEMANTIC_MAPPING_REQUIRE_NETWORK=1 python -m pytest \
		test/network $(ARGS)'

test-lowest:  ## The tests that need no ROS, on the oldest libraries that pyproject.toml allows
	scripts/make_venv.sh $(PYTHON) $(VENV)-lowest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)",.*/\1/p' pyproject.toml | sed 's/>=/==/' \
		> $(VENV)-lowest/lowest.txt
	$(VENV)-lowest/bin/pip install --quiet --constraint $(VENV)-lowest/lowest.txt --editable '.[dev]'
	$(VENV)-lowest/bin/python -m pytest --ignore test/live --ignore test/network $(ARGS)

quick: lint  ## The inner loop: lint, types, and the fast tests that need no ROS
	$(BIN)/python -m pytest --ignore test/live --ignore test/network -m "not slow" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(VENV)/.dev  ## Measure the accuracy figures against their baseline; ARGS="--quick"
	$(BIN)/python -m benchmarks.figures $(ARGS)

ros: $(VENV)/.installed  ## Build the nodes; then `source build/ros/setup.bash`
	scripts/build_ros.sh $(VENV)

docs: $(VENV)/.installed  ## Write the files that come from the settings and the baseline
	$(BIN)/semantic-mapping settings > config/default.yaml
	$(BIN)/python -c 'from semantic_mapping.settings.reference import as_markdown; \
		print(as_markdown(), end="")' > docs/settings.md
	$(BIN)/python -m benchmarks.figures --docs

clean:
	rm -rf build out $(VENV) $(VENV)-lowest

$(VENV)/.installed: pyproject.toml
	scripts/make_venv.sh $(PYTHON) $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
