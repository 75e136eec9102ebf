"""``python -m fpcsa_np`` is the ``fpcsa`` command."""

from fpcsa_np.cli import main

if __name__ == "__main__":
    main(prog_name="fpcsa")
