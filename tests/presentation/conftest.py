import pytest
from presentation.chains import WELLS

from parrep_framework import Direct, ParRep


@pytest.fixture(scope="session")
def long_run():
    return Direct(*WELLS).run(0, 4_000_000, seed=1)


@pytest.fixture(scope="session")
def parrep():
    return ParRep(*WELLS, replicas=16, t_corr=10)


@pytest.fixture(scope="session")
def parrep_run(parrep):
    return parrep.run(0, 1_000_000, seed=2)


@pytest.fixture(scope="session")
def parrep_exits(parrep):
    return parrep.exits(0, 20_000, seed=3)
