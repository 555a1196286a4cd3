"""The exact optimum of a gossip network, and exact scores against it."""

from oracle.claims import Claim, check_claims
from oracle.diagnosis import Diagnosis, diagnose
from oracle.errors import CapWarning, NotConverged, TooLarge
from oracle.evaluation import Score, evaluate
from oracle.matrices import SparseModel, sparse_model
from oracle.policies import FiniteMemoryPolicy
from oracle.regret import RegretWrapper, VectorRegretWrapper
from oracle.rvi import solve
from oracle.simulation import SimulatedScore, simulate
from oracle.solution import Solution
from oracle.states import all_states
from oracle.threshold_tables import Thresholds, thresholds

__all__ = [
    "CapWarning",
    "Claim",
    "Diagnosis",
    "FiniteMemoryPolicy",
    "NotConverged",
    "RegretWrapper",
    "Score",
    "SimulatedScore",
    "Solution",
    "SparseModel",
    "Thresholds",
    "TooLarge",
    "VectorRegretWrapper",
    "all_states",
    "check_claims",
    "diagnose",
    "evaluate",
    "simulate",
    "solve",
    "sparse_model",
    "thresholds",
]
