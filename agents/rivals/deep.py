"""The deep learners PPO (proximal policy optimisation) and DQN (deep Q-network), from Stable-Baselines3.

They are wrapped in the interface of the other learners. Their neural networks see encoded states and scaled
rewards. They pick among the task's *choices*, which are its actions, except that only the oldest of
interchangeable receivers can be served. The default settings come from tuning on networks.

They learn without a model's masks. An action that is forbidden is played as action 0, so to them it is
another name for that, and the optimum is the same. So they play as they are scored, given masks or not.
On shared channels, PPO's choices are Gaussian numbers, which are shifted and shrunk into priorities.
"""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
import torch
from gymnasium.vector import VectorEnv
from gymnasium.wrappers.utils import RunningMeanStd
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper

from agents.shared.channels_task import ChannelsTask
from agents.shared.learner import Learner
from agents.shared.model_task import ModelTask
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import AnyTask
from gossip_env.sb3 import SB3VecEnv
from gossip_env.support.arguments import one_of, positive, real, whole
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.generators import GlobalGenerators
from gossip_env.wrappers import AGE_SCALE, REWARD_SCALE, RewardScaler, scaled_ages, scaled_space

SLOTS_PER_CALL = 1_000  # Between calls, the progress bar and the user's callback get their turn.
MOST_ONE_HOT = 2**16  # Inputs of a neural network. A batch with more would take gigabytes.
FLOAT32_STEP = 1e-7  # Stable-Baselines3 rounds rewards by this share, so a smaller spread is no signal.
WIDEST_CHOICE = 10.0  # A choice of a priority is clipped here, which is too far out to make ties.
EAGERNESS = (
    2.0  # It is added to such a choice. With 0, the noise would fill channels that the mean leaves idle.
)


@dataclass(frozen=True)
class DeepSettings:
    """What PPO and DQN share. Other fields of theirs have Stable-Baselines3's names and meanings.

    Attributes:
        encoding: "ages" gives the neural network the ages and lags, or a model's variables, divided by
            `age_scale`. "one-hot" is Stable-Baselines3's own encoding.
        reward_scale: Rewards are centred, and divided by this many standard deviations. So one setting serves
            any scale of costs. Both statistics are of a network's first 500 slots, or of all of a model's.
        width: Of each of the two hidden layers.
        halving: The learning rate is learning_rate / (1 + slots / halving).
    """

    encoding: str = "ages"
    age_scale: float = AGE_SCALE
    reward_scale: float = REWARD_SCALE
    width: int = 64
    gamma: float = 0.98
    learning_rate: float = 1e-3
    halving: float = 10_000
    batch_size: int = 250

    def __post_init__(self) -> None:
        one_of("encoding", self.encoding, ("ages", "one-hot"))
        for name in ("age_scale", "reward_scale", "learning_rate", "halving"):
            positive(name, getattr(self, name))
        real("gamma", self.gamma, 0, 1)
        self._whole("width", 1, 4_096)
        self._whole("batch_size", 2, 2**20)

    def _whole(self, name: str, low: int, high: int) -> None:
        """Check that a field is a whole number in this range, and store it as an `int`."""
        object.__setattr__(self, name, whole(name, getattr(self, name), low, high))


@dataclass(frozen=True)
class PPOSettings(DeepSettings):
    """The settings of `PPO`. `rollout` is the number of slots between updates, over all lanes."""

    age_scale: float = 4.0
    reward_scale: float = 30.0
    gamma: float = 0.99
    learning_rate: float = 3e-3
    rollout: int = 200
    n_epochs: int = 10
    gae_lambda: float = 0.7
    ent_coef: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        self._whole("rollout", 2, 2**24)
        self._whole("n_epochs", 1, 1_000)
        real("gae_lambda", self.gae_lambda, 0, 1)
        real("ent_coef", self.ent_coef)


@dataclass(frozen=True)
class DQNSettings(DeepSettings):
    """The settings of `DQN`.

    Attributes:
        slots_per_gradient: The slots played for each gradient step.
        exploration, exploration_slots: ε is 1 − slots / exploration_slots, until it has fallen to
            `exploration`.
    """

    age_scale: float = 8.0
    learning_rate: float = 5e-4
    batch_size: int = 512
    slots_per_gradient: int = 8
    target_update_interval: int = 50
    buffer_size: int = 100_000
    exploration: float = 0.3
    exploration_slots: int = 5_000

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("slots_per_gradient", "target_update_interval", "buffer_size", "exploration_slots"):
            self._whole(name, 1, 10**8)
        real("exploration", self.exploration, 0, 1)


Settings = TypeVar("Settings", bound=DeepSettings)


class _Deep(Learner[Settings], Generic[Settings]):
    """A learner that runs a Stable-Baselines3 algorithm.

    Attributes:
        model: The Stable-Baselines3 object. It expects encoded states, so call `predict` on the agent
            instead.
    """

    takes_models = True
    model: Any

    def _build(self) -> None:
        env = _OnlySpaces(self._task) if self._env is None else self._env
        lanes = SB3VecEnv(env) if isinstance(env, VectorEnv) else DummyVecEnv([lambda: env])
        settings = self.settings
        is_model = isinstance(self._task, ModelTask)
        if is_model and settings.encoding == "one-hot":
            inputs = sum(self.observation_space.nvec.tolist())
            whole("the number of all variables' values, for encoding='one-hot',", inputs, 1, MOST_ONE_HOT)
        self._scale = (_RunningScaler if is_model else RewardScaler)(settings.reward_scale)
        self._generators = GlobalGenerators(0)  # Stable-Baselines3 seeds the global ones, and uses them.
        policy, policy_kwargs = self._policy()
        with self._generators:
            self.model = self._new_model(
                policy=policy,
                env=self._view(lanes),
                gamma=settings.gamma,
                learning_rate=lambda _: settings.learning_rate / (1 + self.steps / settings.halving),
                batch_size=settings.batch_size,
                policy_kwargs=policy_kwargs,
                seed=int(self._rng.integers(2**31)),
                device="cpu",
            )
        self.model.set_logger(Logger(None, []))  # The default one makes a folder for each call of learn.

    def _view(self, lanes: VecEnv) -> VecEnv:
        """The environment as the algorithm sees it."""
        return _View(lanes, self)

    def _policy(self) -> tuple[Any, dict[str, Any]]:
        """Stable-Baselines3's arguments `policy` and `policy_kwargs`."""
        return "MlpPolicy", {"net_arch": [self.settings.width] * 2}

    @abstractmethod
    def _new_model(self, env: VecEnv, **shared: Any) -> Any:
        """Build the algorithm. `shared` holds the arguments that PPO and DQN have in common."""

    def _learn_some(self, remaining: int) -> None:
        try:
            with self._generators:
                self.model.learn(min(remaining, SLOTS_PER_CALL), reset_num_timesteps=False, log_interval=None)
        finally:
            if not all(weights.isfinite().all() for weights in self.model.policy.parameters()):
                raise ValueError(
                    f"{self.name} has diverged: lower learning_rate={self.settings.learning_rate}"
                )
        self.steps = self.model.num_timesteps

    def _scaled(self, rewards: Any) -> Any:
        if not np.isfinite(rewards).all():  # It would spoil the weights, and pass for divergence.
            raise ValueError("the environment gave a reward that is not a finite number in single precision")
        return self._scale(rewards)

    def _encode(self, states: IntArray) -> Any:
        task = self._task
        states = task.canonical(states)
        if self.settings.encoding == "one-hot":
            return states
        if isinstance(task, ModelTask):
            # A variable with few values, such as a channel's state, spans 0 to 1.
            scales = np.clip([len(values) - 1 for values in task.ranges], 1, self.settings.age_scale)
            return (task.positions(states) / scales).astype(np.float32)
        return scaled_ages(states, self.settings.age_scale)

    def _encoded_space(self) -> gym.Space[Any]:
        if self.settings.encoding == "one-hot":
            return self.observation_space
        if isinstance(self._task, ModelTask):
            return gym.spaces.Box(0, np.inf, (self._task.width,))
        return scaled_space(self.observation_space, self.settings.age_scale)

    def _choice_space(self) -> gym.Space[Any]:
        if isinstance(self._task, ChannelsTask):
            return gym.spaces.Box(-WIDEST_CHOICE, WIDEST_CHOICE, (self._task.actions,))
        return gym.spaces.Discrete(self._task.choices)

    def _action_of(self, states: IntArray, choices: Any) -> Any:
        if isinstance(self._task, ChannelsTask):
            return np.clip((choices + EAGERNESS) / WIDEST_CHOICE, -1, 1).astype(np.float32)
        return self._task.action_of(states, choices)

    def _greedy(self, states: IntArray) -> Any:
        return self._action_of(states, self.model.predict(self._encode(states), deterministic=True)[0])

    def _arrays(self) -> Arrays:
        weights = {name: tensor.numpy() for name, tensor in self.model.policy.state_dict().items()}
        seen = self._scale.seen
        rewards = np.array([seen.mean, seen.var, seen.count])
        return {"rewards": rewards, **nested("policy", weights)}

    def _restore(self, arrays: Arrays) -> None:
        self.model.policy.load_state_dict(
            {name: torch.tensor(array) for name, array in part("policy", arrays).items()}
        )
        seen = self._scale.seen
        seen.mean, seen.var, seen.count = arrays["rewards"]
        self.model.num_timesteps = self.steps
        with self._generators:
            self.model.set_random_seed(int(self._rng.integers(2**31)))


class _OnlySpaces(gym.Env[Any, Any]):
    """For a loaded agent that only predicts. Stable-Baselines3 reads the spaces from it."""

    def __init__(self, task: AnyTask) -> None:
        self.observation_space, self.action_space = task.spaces()


class _RunningScaler:
    """Normalises a model's rewards, in any units and with any offset, by the statistics of all so far.

    The first slots would not do, as a model's largest costs may be rare.
    """

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self.seen = RunningMeanStd(epsilon=0)

    def __call__(self, rewards: Any) -> Any:
        rewards = rewards.astype(np.float64)
        self.seen.update(rewards)
        spread = max(np.sqrt(self.seen.var), abs(self.seen.mean) * FLOAT32_STEP) or 1.0
        return (rewards - self.seen.mean) / (self._scale * spread)


class _View(VecEnvWrapper):
    """The environment as the algorithm sees it: encoded states, scaled rewards, and the task's choices."""

    def __init__(self, lanes: VecEnv, agent: _Deep[Any]) -> None:
        self._agent = agent
        self._states: Any = None
        super().__init__(lanes, agent._encoded_space(), agent._choice_space())

    def reset(self) -> Any:
        self._states = self.venv.reset()
        return self._agent._encode(self._states)

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(self._agent._action_of(self._states, actions))

    def step_wait(self) -> Any:
        self._states, rewards, dones, infos = self.venv.step_wait()
        for lane in np.flatnonzero(dones):
            last = np.asarray(infos[lane]["terminal_observation"])
            infos[lane]["terminal_observation"] = self._agent._encode(last[None])[0]
        return self._agent._encode(self._states), self._agent._scaled(rewards), dones, infos


class PPO(_Deep[PPOSettings]):
    """Stable-Baselines3's PPO, tuned for this task. It learns in whole rollouts."""

    name = "ppo"
    _defaults = PPOSettings()
    takes_channels = True
    _algorithm: ClassVar[Any] = sb3.PPO

    def _new_model(self, env: VecEnv, **shared: Any) -> Any:
        settings = self.settings
        n_steps = max(settings.rollout // env.num_envs, 2)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # Depends on the lanes.
            return self._algorithm(
                env=env,
                n_steps=n_steps,
                n_epochs=settings.n_epochs,
                gae_lambda=settings.gae_lambda,
                ent_coef=settings.ent_coef,
                **shared,
            )

    def _probabilities(self, states: IntArray) -> FloatArray:
        with torch.no_grad():
            encoded, _ = self.model.policy.obs_to_tensor(self._encode(states))
            chances = self.model.policy.get_distribution(encoded).distribution.logits.double().softmax(dim=1)
        return self._task.explore(states, chances.numpy(), 0)

    def _drawn_priorities(self, states: IntArray) -> Any:
        with torch.no_grad():
            encoded, _ = self.model.policy.obs_to_tensor(self._encode(states))
            gaussian = self.model.policy.get_distribution(encoded).distribution
        return self._action_of(
            states, self._predict_rng.normal(gaussian.mean.numpy(), gaussian.stddev.numpy())
        )


class DQN(_Deep[DQNSettings]):
    """Stable-Baselines3's DQN, tuned for this task."""

    name = "dqn"
    _defaults = DQNSettings()

    def _new_model(self, env: VecEnv, **shared: Any) -> Any:
        settings = self.settings
        model = sb3.DQN(
            env=env,
            buffer_size=settings.buffer_size,
            learning_starts=settings.batch_size,
            train_freq=max(settings.slots_per_gradient // env.num_envs, 1),
            gradient_steps=max(env.num_envs // settings.slots_per_gradient, 1),
            target_update_interval=max(settings.target_update_interval, env.num_envs),
            **shared,
        )

        def epsilon(_: float) -> float:
            """It depends on all slots so far, where Stable-Baselines3's restarts at each call of `learn`."""
            return max(settings.exploration, 1 - model.num_timesteps / settings.exploration_slots)

        model.exploration_schedule = epsilon
        return model
