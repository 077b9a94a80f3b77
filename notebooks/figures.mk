# The figures, the claims and the notebooks' stored outputs. docs/reproduction.md explains the parameters.

# Assigned here so that the command line can set them, and a variable of the environment cannot.
OUT := figures
INSTANCES := data/rand3-100-430
SOLVER :=
RUNS :=
CUTOFF :=
SEED :=
PARAMS :=

ifneq ($(words $(OUT)),1)
$(error OUT must name one folder, with no space in its path)
endif

# Notebook 4 is first, as it needs only WalkSAT and no pilot. The others follow, the longest first.
LESSONS := 04-test-set 05-walk-probability 01-single-instance 06-anytime-combination \
	03-crossover-and-restarts 07-parallel-speed-up 02-median-versus-mean
FIGURES_01-single-instance := fig1
FIGURES_03-crossover-and-restarts := fig2
FIGURES_04-test-set := fig3 fig4
FIGURES_05-walk-probability := fig5 fig6
FIGURES_06-anytime-combination := fig7
# Where the paper's scale is beyond a notebook's defaults, which nbval must get through quickly.
SCALE_01-single-instance := count=10
SCALE_05-walk-probability := count=10 cutoff=1000000

HASH := \#
SUITE := PYTHONPATH=notebooks $(BIN)/python -m suite
SOURCES := $(shell find rtdkit notebooks/suite -name '*.py')
quoted = '$(subst ','\'',$1)'
given = $(if $2,$(call quoted,$1=$2))
CHOICES := $(call given,solver,$(SOLVER)) $(call given,runs,$(RUNS)) $(call given,cutoff,$(CUTOFF)) \
	$(call given,seed,$(SEED)) $(foreach assignment,$(PARAMS),$(call quoted,$(assignment)))
INSTANCE_PATH := $(patsubst ~/%,$(HOME)/%,$(INSTANCES))
# The files of a user's own solver or instances, as in SOLVER=mine.py:search or SOLVER='./mine {instance}'.
OWN_FILES := $(wildcard $(subst :, ,$(subst =, ,$(SOLVER) $(INSTANCES) $(PARAMS))))
CHECKSUM := $(shell { find -L $(call quoted,$(INSTANCE_PATH)) -maxdepth 1 -type f -exec cksum {} +; \
	cksum /dev/null $(foreach file,$(OWN_FILES),$(call quoted,$(file))); } 2>/dev/null | sort | cksum)

# Two notebooks run at once, so that one measures while the other imports, compiles or draws. But a user's own
# solver, named here or in a notebook, may be timed, and so gets the machine to itself.
OWN_SOLVER := $(findstring .py:,$(SOLVER) $(PARAMS))$(findstring {instance},$(SOLVER) $(PARAMS))$(shell \
	grep -lE '^[^$(HASH)]*rk\.(Function|Command)' $(LESSONS:%=notebooks/%.ipynb))
ifneq ($(OWN_SOLVER),)
.NOTPARALLEL:
else ifeq ($(sort $(patsubst fig%,fig,$(MAKECMDGOALS))),fig)
MAKEFLAGS += --jobs=2
endif

arguments = $(SCALE_$1) $(CHOICES) $(call given,instances,$(INSTANCES))
executed = $(OUT)/notebooks/$1.ipynb
products = $(OUT)/claims/$1.json $(foreach figure,$(FIGURES_$1),$(addprefix $(OUT)/$(figure),.png .pdf .csv))
# A notebook is run again if a product is missing, or if its arguments or the user's files differ from those
# of its last run, which its stamp records.
key = $(firstword $(shell echo $(call quoted,$(strip $(call arguments,$1))) $(CHECKSUM) | cksum))
stamp = $(OUT)/notebooks/.$1.$(call key,$1)
missing = $(filter-out $(wildcard $1),$1)

define lesson
$(call executed,$1): notebooks/$1.ipynb $(SOURCES) $(VENV) \
		$(if $(call missing,$(call products,$1) $(call stamp,$1)),FORCE)
	@echo "Running $1"
	@mkdir -p $$(@D) && rm -f $$(@D)/.$1.* $(call products,$1)
	@$(SUITE) run $$< $$@ $$(call arguments,$1) out=$(OUT) store=$(OUT)/pilots
	@touch $(call stamp,$1)
$(if $(FIGURES_$1),$(FIGURES_$1): $(call executed,$1))
endef
$(foreach name,$(LESSONS),$(eval $(call lesson,$(name))))

REFRESHES := $(patsubst notebooks/%.ipynb,refresh-%,$(wildcard notebooks/*.ipynb))
.PHONY: figures fig1 fig2 fig3 fig4 fig5 fig6 fig7 nbval refresh refresh-notebooks $(REFRESHES) FORCE

figures: $(OUT)/claims.md ## Draw the paper's figures and judge its claims, in figures/ (or one: make fig1)

# While notebook 4 compiles WalkSAT, the other default solvers are compiled beside it, and so each only once.
ifeq ($(SOLVER)$(INSTANCES),data/rand3-100-430)
COMPILED := $(OUT)/notebooks/.compiled
$(COMPILED): $(SOURCES) $(VENV)
	@$(SUITE) precompile $(INSTANCES)
	@mkdir -p $(@D) && touch $@
endif

$(OUT)/claims.md: $(COMPILED) $(foreach name,$(LESSONS),$(call executed,$(name)))
	@$(SUITE) claims $(OUT)
	@echo "Wrote fig1 to fig7 and claims.md in $(OUT). $$(sed -n 3p $@)"

nbval: $(VENV) ## Only check the notebooks' stored outputs
	$(NBVAL)

refresh: refresh-notebooks figures ## Store new outputs in the notebooks, and new results in docs/
	cp $(OUT)/fig1.png docs/figure1.png
	$(SUITE) results $(OUT) docs/reproduction.md

ifneq ($(filter refresh%,$(MAKECMDGOALS)),)
ifneq ($(strip $(CHOICES) $(INSTANCES)),data/rand3-100-430)
$(error The stored outputs are those of the default parameters: leave yours out, or use make figures)
endif
# A refresh rewrites the notebooks, which the figures must not read meanwhile.
$(foreach name,$(LESSONS),$(eval $(call executed,$(name)): | refresh-$(name)))
endif

refresh-notebooks: $(REFRESHES)

$(REFRESHES): refresh-%: $(VENV)
	$(SUITE) refresh notebooks/$*.ipynb
