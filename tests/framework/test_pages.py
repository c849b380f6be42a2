import pytest

import taktlog
from taktlog.pages import Request, Site, view


def test_saving_keeps_the_files_mode_and_a_link_to_it(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "cell.toml"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    Site(file=link).save("né")
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == ("né".encode(), 0o640)
    assert link.is_symlink() and sorted(tmp_path.iterdir()) == [link, real]


def test_a_site_without_a_file_saves_nothing():
    with pytest.raises(taktlog.InputError, match="read-only"):
        Site().save("text")


def test_a_request_reads_its_parameters():
    request = Request(query={"n": ["1", "7"], "at": ["1970-01-01T00:00:01.000000002Z"]})
    assert (request.integer("n"), request.integer("m", 3), request.text("m", "")) == (7, 3, "")
    assert (request.time_ns("at"), request.time_ns("m")) == (10**9 + 2, None)
    with pytest.raises(taktlog.InputError, match='"m" is missing'):
        request.text("m")
    with pytest.raises(taktlog.InputError, match="from 0 to 5"):
        request.integer("n", high=5)


def test_the_only_series_needs_no_name(tmp_path):
    taktlog.SeriesWriter(tmp_path, "one").close()
    request = Request(store=taktlog.open(tmp_path))
    assert request.series().name == "one"
    taktlog.SeriesWriter(tmp_path, "two").close()
    with pytest.raises(taktlog.InputError, match="one, two"):
        request.series()


def test_a_command_names_the_option_at_fault():
    with pytest.raises(taktlog.InputError, match=r"--listen: .* needs a token"):
        view(listen="0.0.0.0:0", token=None)
