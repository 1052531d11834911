"""The registers and spills of each launch of the CUDA kernel, as nvcc reported them."""

import re
from collections import defaultdict

from jsig._kernels import loader

ENTRY = re.compile(
    r"entry function '_ZN4jsig3gpu\d+([a-z_]+)INS0_\d+([A-Za-z]+)ILi(\d+)ELi(\d+)E\w+' for '(\w+)'"
    r".*?(\d+) bytes spill stores.*?Used (\d+) registers",
    re.DOTALL,
)


def main() -> None:
    kernel = loader.cuda_kernel()
    if not kernel.folder:
        print(f"There is no CUDA kernel: {kernel.missing_because}")
        return
    rows: dict[str, dict[str, str]] = defaultdict(dict)
    report = (kernel.folder / "cuda_resources.txt").read_text()
    for launch, model, first, second, gpu, spilled, registers in ENTRY.findall(report):
        spill = f" + {spilled} B" if int(spilled) else ""
        rows[f"{launch}, {model}<{first}, {second}>"][gpu] = registers + spill
    gpus = sorted({gpu for row in rows.values() for gpu in row}, key=lambda name: int(name[3:]))
    print(f"{'registers + spilled bytes':36}", *(f"{gpu:>12}" for gpu in gpus))
    for name, row in sorted(rows.items()):
        print(f"{name:36}", *(f"{row[gpu]:>12}" for gpu in gpus))


if __name__ == "__main__":
    main()
