import subprocess
import sys

import nbtrend as nbt


def loaded_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    )


def test_a_fit_loads_neither_numba_nor_matplotlib():
    fit = "import nbtrend as n; n.NBTrend.from_formula('events ~ treat', n.datasets.load_cgd()).fit().summary()"
    assert loaded_after(fit) & {"statsmodels", "numba", "matplotlib"} == {"statsmodels"}


def test_help_loads_no_numerical_library():
    assert loaded_after("from nbtrend.cli import main; main(['monitor', '--help'])") & {"click", "numpy"} == {"click"}


def test_every_public_name_exists():
    lazy = {name for names in nbt._HOMES.values() for name in names.split()}
    assert set(nbt.__all__) == lazy | {"datasets", "__version__"}
    assert all(getattr(nbt, name).__doc__ for name in nbt.__all__)
