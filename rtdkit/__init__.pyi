"""The public names. This one list serves type checkers and the lazy loader."""

from . import plot as plot
from .errors import InputError as InputError
from .errors import RtdkitWarning as RtdkitWarning
from .experiment.external.function import Function as Function
from .experiment.measure import measure as measure
from .experiment.strategies import Luby as Luby
from .experiment.strategies import Restarting as Restarting
from .experiment.strategies import Schedule as Schedule
from .runs.read import read_runs as read_runs
from .runs.write import write_runs as write_runs
from .sat.cnf import CNF as CNF
from .sat.command import Command as Command
from .sat.dimacs import read_cnf as read_cnf
from .sat.dimacs import read_cnfs as read_cnfs
from .sat.dimacs import write_cnf as write_cnf
from .sat.generate import random_ksat as random_ksat
from .sat.solvers import GSAT as GSAT
from .sat.solvers import GWSAT as GWSAT
from .sat.solvers import HSAT as HSAT
from .sat.solvers import GSATTabu as GSATTabu
from .sat.solvers import Novelty as Novelty
from .sat.solvers import NoveltyPlus as NoveltyPlus
from .sat.solvers import ProbSAT as ProbSAT
from .sat.solvers import WalkSAT as WalkSAT
from .sat.solvers import WalkSATTabu as WalkSATTabu
from .sat.solvers import solver as solver
from .stats import RTD as RTD
from .stats import anytime as anytime
from .stats import compare as compare
from .stats import cutoff_for as cutoff_for
from .stats import fit as fit
from .stats import hardness as hardness
from .stats import restart as restart
from .stats import rtds as rtds
from .stats import speedup as speedup
from .stats import tangent as tangent

__version__: str
