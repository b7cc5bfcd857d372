# Each target sets up .venv first. A sourced ROS 2 is used if there is one; otherwise rclpy comes
# as wheels. ARGS goes to the command: make test ARGS='test/fleet -x'

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The wheels set this for children of their own environment, and it stops them loading in another.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

FIND_RCLPY := import importlib.util as u; print('yes' if u.find_spec('rclpy') else '')
ifeq ($(and $(AMENT_PREFIX_PATH),$(ROS_DISTRO),$(shell $(PYTHON) -c "$(FIND_RCLPY)")),)
  ROS := wheels
  ROS_EXTRA := ros
else
  ROS := $(ROS_DISTRO)
  VENV_FLAGS := --system-site-packages
  PIP_FLAGS := -c constraints.txt
endif

comma := ,
space := $() $()
extras = $(if $(strip $1),[$(subst $(space),$(comma),$(strip $1))])
MADE := $(VENV)/.made-for-$(ROS)
HAS := $(VENV)/.has

.PHONY: help setup demo mujoco irsim rotorpy test slow examples lint bench

help:
	@echo 'make demo      learn and deploy on three simulated agents'
	@echo 'make mujoco    learn and hold three pendulums in MuJoCo'
	@echo 'make irsim     learn a formation of five wheeled robots in ir-sim'
	@echo 'make rotorpy   learn a formation of four drones in RotorPy'
	@echo 'make test      run the quick tests'
	@echo 'make slow      run the long whole runs and the sweeps'
	@echo 'make examples  run and check the formations and the MuJoCo example'
	@echo 'make lint      check style, types and the direction of imports'
	@echo 'make bench     run the benchmarks'
	@echo 'make setup     only set up $(VENV)'

setup: $(HAS)-dev

demo: $(HAS)-package
	$(BIN)/lqr-learning run config/three_agents.yaml $(ARGS)

mujoco: $(HAS)-mujoco
	$(BIN)/python examples/mujoco/demo.py $(ARGS)

irsim rotorpy: %: $(HAS)-%
	$(BIN)/python -m examples.formation $@ $(ARGS)

test: $(HAS)-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

slow: $(HAS)-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m 'slow and not example' $(ARGS)

examples: $(HAS)-dev
	$(BIN)/python -m pytest -m example test/examples $(ARGS)

lint: $(HAS)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(HAS)-bench
	$(BIN)/python -m benchmarks $(ARGS)

# An environment made for another ROS 2 is emptied, since the two would mix their libraries.
$(MADE):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10))' || \
	  { echo 'Python 3.10 or newer is needed: make PYTHON=python3.12 $(MAKECMDGOALS)' >&2; exit 2; }
	$(PYTHON) -m venv $(VENV_FLAGS) $(if $(wildcard $(VENV)/.made-for-*),--clear) $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=23.1'
	@touch $@

$(HAS)-dev: EXTRAS := dev mujoco irsim rotorpy
$(HAS)-mujoco: EXTRAS := mujoco
$(HAS)-irsim: EXTRAS := irsim
$(HAS)-rotorpy: EXTRAS := rotorpy
$(HAS)-bench: EXTRAS := bench irsim
$(HAS)-%: $(MADE) setup.py package.xml constraints.txt
	@echo 'Installing into $(VENV), with ROS 2 from: $(ROS). The first time takes a minute or two.'
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) -e '.$(call extras,$(ROS_EXTRA) $(EXTRAS))'
	@touch $(addprefix $(HAS)-,package $(EXTRAS))
