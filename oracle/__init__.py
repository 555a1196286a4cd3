"""The optimum of a gossip network, exact or bracketed, and scores against it."""

from gossip_env.support.moved import keep_old_names
from oracle.channels.whittle import WhittleIndex, whittle_index
from oracle.errors import CapWarning, NotConverged, TooLarge
from oracle.exact.constrained import ConstrainedSolution, solve_constrained
from oracle.exact.rvi import solve
from oracle.exact.solution import Solution
from oracle.law.matrices import SparseModel, sparse_model
from oracle.law.states import all_states
from oracle.planner.planning import Plan
from oracle.scoring.evaluation import Score, evaluate
from oracle.scoring.policies.forms import FiniteMemoryPolicy
from oracle.scoring.regret import RegretWrapper, VectorRegretWrapper
from oracle.scoring.simulation import SimulatedScore, simulate
from oracle.scoring.yardstick import lower_bound, plan
from oracle.structure.claims import Claim, check_claims
from oracle.structure.diagnosis import Diagnosis, diagnose
from oracle.structure.findings import Counterexample
from oracle.structure.result import Structure
from oracle.structure.search import find_structure
from oracle.structure.threshold_tables import Thresholds, thresholds

__all__ = [
    "CapWarning",
    "Claim",
    "ConstrainedSolution",
    "Counterexample",
    "Diagnosis",
    "FiniteMemoryPolicy",
    "NotConverged",
    "Plan",
    "RegretWrapper",
    "Score",
    "SimulatedScore",
    "Solution",
    "SparseModel",
    "Structure",
    "Thresholds",
    "TooLarge",
    "VectorRegretWrapper",
    "WhittleIndex",
    "all_states",
    "check_claims",
    "diagnose",
    "evaluate",
    "find_structure",
    "lower_bound",
    "plan",
    "simulate",
    "solve",
    "solve_constrained",
    "sparse_model",
    "thresholds",
    "whittle_index",
]

# Pickles of earlier releases name classes by the modules that they were in.
keep_old_names(
    {
        "oracle.large": "oracle.planner",
        "oracle.large.acting": "oracle.planner.acting",
        "oracle.large.basis": "oracle.planner.basis",
        "oracle.large.planner": "oracle.planner.planning",
        "oracle.large.plans": "oracle.planner.plans",
        "oracle.large.products": "oracle.planner.products",
        "oracle.large.value": "oracle.planner.value",
        "oracle.policies": "oracle.scoring.policies",
        "oracle.policies.forms": "oracle.scoring.policies.forms",
    }
)
