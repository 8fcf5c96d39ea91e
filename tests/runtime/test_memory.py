"""The free memory, under each kind of limit."""

import sys

import cases
import pytest

from rqs._runtime import headroom

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
MACHINE = {"proc/self/status": "VmSize: 1 kB\n", "proc/meminfo": "MemAvailable: 9000 kB\n"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/\n", {"memory.max": "max\n"}, 9000 * 1024),
        (
            "0::/\n",
            {"memory.max": "900", "memory.current": "500", "memory.stat": "inactive_file 70\n"},
            470,
        ),
        (
            "0::/jobs/mine\n",
            {"jobs/mine/memory.max": "max", "jobs/memory.max": "800", "jobs/memory.current": "500"},
            300,
        ),
        (
            "5:cpu:/other\n4:memory:/outside/the/container\n",
            {
                "memory/memory.limit_in_bytes": "700",
                "memory/memory.usage_in_bytes": "200",
                "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 30\n",
            },
            530,
        ),
        (
            "0::/\n",
            {
                "memory.max": "900",
                "memory.current": "890",
                "memory.stat": "file 750\nshmem 80\ninactive_file 70\nactive_file 600\n",
            },
            680,
        ),
        (
            "4:memory:/\n",
            {
                "memory/memory.limit_in_bytes": "700",
                "memory/memory.usage_in_bytes": "690",
                "memory/memory.stat": "active_file 1\ntotal_active_file 500\n",
            },
            510,
        ),
    ],
    ids=["no limit", "other processes", "a parent", "version 1", "cache", "cache, version 1"],
)
def test_cgroups(groups, files, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (MACHINE | files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert headroom(tmp_path) == expected


@cases.limits_memory
def test_a_process_name_that_is_cut_within_a_character(tmp_path):
    script = """
        import resource
        from rqs._runtime import headroom
        with open("/proc/self/comm", "wb") as name:
            name.write("\\u043e\\u043f".encode() * 5)  # of which Linux keeps 15 bytes
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 100 * 2**20, -1))
        print(round(headroom() / 2**20, -1))
    """
    assert cases.run_script(script, tmp_path) == "100.0\n"


@cases.limits_memory
@cases.needs("feral")
def test_a_limit_on_the_data_segment_gives_a_status(tmp_path):
    script = """
        import resource
        case = cases.Case(cases.laplacian(60, 3, 1.0), cases.noise(60**3))
        solver = case.solver(definite_linear_solver="feral", method="taylor")
        used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (used + 300 * 2**20, -1))
        print(int(solver.solve(case.c, 3, 1.0).status))
    """
    assert cases.run_script(script, tmp_path) == "-1\n"
