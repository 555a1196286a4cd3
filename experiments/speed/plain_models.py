"""The models that `gossip speed models` solves, each in Python for us and in PRISM's language for Storm."""

from dataclasses import dataclass

from gossip_env.models import Harvesting, Model
from gossip_env.models.base import State
from gossip_env.support.draws import Draws

IDLE, TRANSMIT_1, TRANSMIT_2, SAMPLE = range(4)


@dataclass(frozen=True)
class PlainPair(Model):
    """The paper's two receivers, as a user would write them. The fields are those of a `Network`."""

    alpha: float
    p: float
    p_v: float
    c_tx: float
    c_s: float
    v_max: int

    actions = ("idle", "transmit_1", "transmit_2", "sample")
    capped = ("v_1", "v_2")

    @property
    def variables(self) -> dict[str, range]:
        return dict.fromkeys(("v_tx", "v_1", "v_2"), range(self.v_max + 1))

    def step(self, state: State, action: int, rng: Draws) -> tuple[State, float]:
        v_tx, v_1, v_2 = state
        cost: float = v_1 + v_2
        if action in (TRANSMIT_1, TRANSMIT_2):
            cost += self.c_tx
            if rng.bernoulli(self.p):
                v_1, v_2 = (v_tx, v_2) if action == TRANSMIT_1 else (v_1, v_tx)
        elif v_1 != v_2 and rng.bernoulli(self.p_v):
            v_1 = v_2 = min(v_1, v_2)
        if rng.bernoulli(self.alpha):
            v_tx += v_tx < self.v_max
            v_1 += v_1 < self.v_max
            v_2 += v_2 < self.v_max
        if action == SAMPLE:
            cost += self.c_s
            v_tx = 0
        return (v_tx, v_1, v_2), cost


@dataclass(frozen=True)
class UncompilablePair(PlainPair):
    """The same, but `int` takes each variable's very value. So no two states share a trace."""

    def step(self, state: State, action: int, rng: Draws) -> tuple[State, float]:
        v_tx, v_1, v_2 = state
        return PlainPair.step(self, (int(v_tx), int(v_1), int(v_2)), action, rng)


def pair_text(pair: PlainPair) -> str:
    """The pair in PRISM's language."""

    def moves(chance: float, v_1: str, v_2: str, samples: bool) -> str:
        """With this chance the receivers get these ages, and then the source changes or does not."""
        top = pair.v_max
        same, older = ("0", "0") if samples else ("t", f"min(t+1,{top})")
        return (
            f"{chance}*(1-{pair.alpha}):(t'={same})&(a'={v_1})&(b'={v_2}) + "
            f"{chance}*{pair.alpha}:(t'={older})&(a'=min({v_1}+1,{top}))&(b'=min({v_2}+1,{top}))"
        )

    def command(name: str, chance: float, v_1: str, v_2: str) -> str:
        samples = name == "sample"
        return (
            f"[{name}] true -> {moves(chance, v_1, v_2, samples)} + {moves(1 - chance, 'a', 'b', samples)};"
        )

    return f"""
        mdp
        module pair
            t : [0..{pair.v_max}]; a : [0..{pair.v_max}]; b : [0..{pair.v_max}];
            {command("idle", pair.p_v, "min(a,b)", "min(a,b)")}
            {command("transmit_1", pair.p, "t", "b")}
            {command("transmit_2", pair.p, "a", "t")}
            {command("sample", pair.p_v, "min(a,b)", "min(a,b)")}
        endmodule
        rewards
            true : a+b;
            [transmit_1] true : {pair.c_tx};
            [transmit_2] true : {pair.c_tx};
            [sample] true : {pair.c_s};
        endrewards
    """


def harvesting_text(model: Harvesting) -> str:
    """`Harvesting` in PRISM's language."""
    older = f"(age'=min(age+1,{model.v_max}))"
    p, harvest = model.p, model.harvest
    return f"""
        mdp
        module harvesting
            age : [1..{model.v_max}]; battery : [0..{model.capacity}];
            [idle] true -> {harvest}:{older}&(battery'=min(battery+1,{model.capacity})) +
                (1-{harvest}):{older};
            [send] battery>0 ->
                {p}*{harvest}:(age'=1) + {p}*(1-{harvest}):(age'=1)&(battery'=battery-1) +
                (1-{p})*{harvest}:{older} + (1-{p})*(1-{harvest}):{older}&(battery'=battery-1);
        endmodule
        rewards
            true : {model.weight}*age;
        endrewards
    """
