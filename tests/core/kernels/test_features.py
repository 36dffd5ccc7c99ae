"""Which features a list leaves on, against the instructions that LLVM itself then chooses."""

import os
import platform
import subprocess
import sys

import llvmlite.binding as llvm
import pytest
from numba.core.codegen import get_host_cpu_features

from hhg_core.kernels.simd import is_switched_on

pytestmark = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="these are x86's")

ON = "+avx512f,+avx512vbmi,+avx512vnni"
SHUFFLE = ", ".join(f"i32 {place * 37 % 64}" for place in range(64))
# Plain code, which compiles for any processor, and what it becomes with the feature.
PROBES = {
    "avx512f": ("<16 x i32>", "add <16 x i32> %a, %a", "zmm"),
    "avx512vbmi": (
        "<64 x i8>",
        f"shufflevector <64 x i8> %a, <64 x i8> %a, <64 x i32> <{SHUFFLE}>",
        "vpermb",
    ),
}


def llvm_uses(name, features):
    kind, step, sign = PROBES[name]
    body = f"%a = load {kind}, {kind}* %p\n%b = {step}\nstore {kind} %b, {kind}* %p\nret void"
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(cpu="x86-64", features=features)
    return sign in machine.emit_assembly(llvm.parse_assembly(f"define void @f({kind}* %p) {{\n{body}\n}}"))


@pytest.mark.parametrize("name", PROBES)
def test_switching_off_any_feature_before_or_after_has_the_effect_it_has_in_llvm(name):
    every = {each[1:] for each in get_host_cpu_features().split(",")} - {"64bit", "evex512"}
    lists = [order for each in sorted(every) for order in (f"{ON},-{each}", f"-{each},{ON}")]
    expected = {features: llvm_uses(name, features) for features in lists}
    assert {features: is_switched_on(name, features) for features in lists} == expected
    assert not expected[f"{ON},-avx2"] and expected[f"-avx2,{ON}"]


@pytest.mark.parametrize(("features", "expected"), [(ON, "True"), (f"{ON},-avx512f", "False")])
def test_the_kernels_follow_numbas_setting(features, expected):
    code = "from hhg_core.kernels import planes; print(planes.are_available())"
    environment = os.environ | {"NUMBA_CPU_FEATURES": features}
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip() == expected
    )
