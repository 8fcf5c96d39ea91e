import pytest

from rqs.optimize import arc, trust_region


@pytest.fixture(params=[arc, trust_region], ids=["arc", "trust_region"])
def method(request):
    return request.param
