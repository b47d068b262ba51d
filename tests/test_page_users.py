"""The page's named users: logins, roles, sessions, the limits on failures, and `forewarn user`."""

import hashlib
import os
import re
import ssl
import stat
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from selenium.webdriver.common.keys import Keys

from forewarn.cli.user import user as user_command
from forewarn.config.loading import load_config
from forewarn.errors import InputError
from forewarn.web import failed_logins
from forewarn.web.failed_logins import MAX_FAILURES_PER_ADDRESS, MAX_FAILURES_PER_NAME
from forewarn.web.users import accounts, sessions
from forewarn.web.users.users_file import UsersFile
from rig.agents import forewarn, oven_config
from rig.browser import chromium, resize, texts
from rig.mqtt import make_certificate
from rig.page_clients import JSON, PageAlone, basic_auth, cookie_of, request
from rig.waiting import eventually, free_port, is_listening

USERS = 'users_file = "page.users"\n'
PASSWORD = "sésame ouvre"
ACKNOWLEDGE = '{"command": "acknowledge", "alarm": "hot", "by": "somebody else"}'
BROWSER = {"User-Agent": "Mozilla/5.0"}
DAY_S = 86400


@pytest.fixture
def user(tmp_path, monkeypatch):
    """Runs `forewarn user` in this process, with quick hashes, and returns what it printed."""
    monkeypatch.setattr(accounts, "ITERATIONS", 1000)
    config = oven_config(tmp_path, 502, more=f"[web]\n{USERS}")

    def user(*arguments, password=PASSWORD):
        arguments = [*arguments, "--config", config]
        options = {"input": password, "catch_exceptions": False}
        return CliRunner().invoke(user_command, arguments, **options).output

    return user


@pytest.fixture
def page(tmp_path, user, closing):
    user("add", "Ada", "--role", "operator")
    user("add", "wall")
    return closing(PageAlone(tmp_path, USERS))


@pytest.fixture
def hashes(monkeypatch):
    """The iterations of each slow hash from now on."""
    counts, real = [], hashlib.pbkdf2_hmac
    monkeypatch.setattr(hashlib, "pbkdf2_hmac", lambda *a: counts.append(a[3]) or real(*a))
    return counts


@pytest.fixture
def clock(monkeypatch):
    """The time of the sessions and of the failed logins, which stands until `now` is changed."""
    clock = SimpleNamespace(now=time.time())
    clock.time = clock.monotonic = lambda: clock.now
    monkeypatch.setattr(sessions, "time", clock)
    monkeypatch.setattr(failed_logins, "time", clock)
    return clock


def status_with(page, headers, **options):
    return page.request("/api/status", headers=headers, **options).status


def test_a_command_is_recorded_under_the_name_that_logged_in(page):
    reply = page.log_in("ada ", "se\N{COMBINING ACUTE ACCENT}same ouvre")
    assert {"HttpOnly", "SameSite=Lax"} <= set(reply.headers["Set-Cookie"].split("; "))
    cookie = {"Cookie": f'other={{"odd": 1}}; {cookie_of(reply)["Cookie"]}'}
    for login, can_log_out in ((cookie, True), (basic_auth("ADA", PASSWORD), False)):
        session = page.request("/api/session", headers=login).json
        assert session == {"user": "Ada", "role": "operator", "can_log_out": can_log_out}
        assert page.request("/api/commands", ACKNOWLEDGE, JSON | login).status == 200
    assert page.api.commands == [("Ada", "page")] * 2


def test_a_viewer_may_look_and_not_act(page):
    for login in (cookie_of(page.log_in("wall", PASSWORD)), basic_auth("wall", PASSWORD)):
        assert status_with(page, login) == 200
        reply = page.request("/api/commands", ACKNOWLEDGE, JSON | login)
        assert reply.status == 403 and "wall is a viewer" in reply.json["error"]
        assert page.request("/api/anything", ACKNOWLEDGE, JSON | login).status == 405
    assert not page.api.commands


def test_each_kind_of_client_is_asked_to_log_in_in_its_own_way(page):
    program = page.request("/metrics")
    script = page.request("/api/status", headers=BROWSER)
    person = page.request("/api/journal.csv", headers=BROWSER | {"Accept": "text/html,*/*"})
    assert program.status == script.status == person.status == 401
    assert program.headers["WWW-Authenticate"].startswith("Basic")
    assert "WWW-Authenticate" not in [*script.headers, *person.headers]
    assert script.json == {"error": "log in first"}
    assert 'src="../login.js"' in person.text
    assert not page.api.status_calls
    statuses = [page.request(path).status for path in ("/login.js", "/healthz", "/page.js")]
    assert statuses == [200, 200, 401]


@pytest.mark.parametrize("path", ["/api/login", "/api/logout", "/api/commands"])
def test_another_site_cannot_use_a_session(page, path):
    cookie = cookie_of(page.log_in("ada", PASSWORD))
    foreign = JSON | cookie | {"Origin": "http://elsewhere.test"}
    assert page.request(path, ACKNOWLEDGE, foreign).status == 403
    assert page.request(path, ACKNOWLEDGE, cookie | {"Content-Type": "text/plain"}).status == 415
    assert status_with(page, cookie) == 200 and not page.api.commands


def test_a_malformed_login_is_refused(page):
    bodies = ["", "[]", '{"name": "ada"}', '{"name": 1, "password": 2}', b'{"name": "\xff"}']
    bodies += ['{"name": "ada", "password": "\\ud800"}', '{"x":' + "[" * 4000]
    assert {page.request("/api/login", body, JSON).status for body in bodies} == {400}


def test_a_session_outlasts_a_reload_and_a_restart_but_not_a_logout(page, tmp_path):
    kept, ended = (cookie_of(page.log_in("wall", PASSWORD)) for _ in range(2))
    assert "Max-Age=0" in page.request("/api/logout", "{}", JSON | ended).headers["Set-Cookie"]
    for change in (lambda: page.reload(USERS), page.restart):
        change()
        assert (status_with(page, kept), status_with(page, ended)) == (200, 401)
    stored = tmp_path / "var" / sessions.SESSIONS_FILE
    assert kept["Cookie"].partition("=")[2] not in stored.read_text()
    stored.write_bytes(b'{"\xff')
    page.restart()
    assert status_with(page, kept) == 401
    assert status_with(page, cookie_of(page.log_in("wall", PASSWORD))) == 200


def test_a_login_works_when_the_session_cannot_be_stored(page, tmp_path, caplog):
    (tmp_path / "var").rmdir()
    assert status_with(page, cookie_of(page.log_in("ada", PASSWORD))) == 200
    assert "will not outlast a restart" in caplog.text


def test_a_session_lasts_for_as_long_as_it_is_used(page, clock):
    used, unused = (cookie_of(page.log_in("wall", PASSWORD)) for _ in range(2))
    for _ in range(3):
        clock.now += 29 * DAY_S
        assert cookie_of(page.request("/api/status", headers=used)) == used
        assert "Set-Cookie" not in page.request("/api/status", headers=used).headers
    page.restart()
    assert status_with(page, unused | basic_auth("ada", PASSWORD)) == 200  # this must not renew it
    assert (status_with(page, used), status_with(page, unused)) == (200, 401)


def test_a_users_many_logins_end_only_that_users_oldest_session(page, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_SESSIONS_PER_USER", 2)
    cookies = [cookie_of(page.log_in(name, PASSWORD)) for name in ("ada", *["wall"] * 3)]
    assert [status_with(page, cookie) for cookie in cookies] == [200, 401, 200, 200]


@pytest.mark.parametrize(
    ("change", "status_of_old_password"),
    [("remove ada", 401), ("change ada", 401), ("change ada --role viewer", 403)],
)
def test_a_change_to_a_user_takes_effect_at_once(page, user, change, status_of_old_password):
    ada, wall = (cookie_of(page.log_in(name, PASSWORD)) for name in ("ada", "wall"))
    user(*change.split(), password="another one")
    assert (status_with(page, ada), status_with(page, wall)) == (401, 200)
    reply = page.request("/api/commands", ACKNOWLEDGE, JSON | basic_auth("ada", PASSWORD))
    assert reply.status == status_of_old_password


def test_an_invalid_users_file_lets_nobody_in_and_is_a_problem_until_mended(page, tmp_path):
    cookie, path = cookie_of(page.log_in("ada", PASSWORD)), tmp_path / "page.users"
    valid = path.read_text()
    path.write_text(f"{valid}bob:operator:hunter2\n")
    assert status_with(page, cookie) == 503
    problem = eventually(lambda: page.output.status().problem)
    assert "line 3" in problem and "hunter2" not in problem
    path.write_text(f"\n{valid}", encoding="utf-8-sig", newline="\r\n")
    assert status_with(page, cookie) == 200
    eventually(lambda: not page.output.status().problem)


def test_agents_on_one_host_have_different_cookies(page, tmp_path, closing):
    (folder := tmp_path / "other").mkdir()
    other = closing(PageAlone(folder, 'users_file = "../page.users"'))
    cookies = [cookie_of(each.log_in("ada", PASSWORD))["Cookie"] for each in (page, other)]
    assert len({cookie.partition("=")[0] for cookie in cookies}) == 2


def test_a_program_that_polls_costs_one_hash(page, hashes):
    login = basic_auth("wall", PASSWORD)
    with ThreadPoolExecutor(8) as clients:
        assert set(clients.map(lambda _: status_with(page, login), range(40))) == {200}
    assert len(hashes) == 1


def test_an_unknown_name_is_treated_like_a_known_one(page, hashes):
    def guess(name):
        replies = [page.log_in(name, "wrong") for _ in range(MAX_FAILURES_PER_NAME + 1)]
        return [(reply.status, reply.text) for reply in replies]

    assert guess("ada") == guess("nobody")
    assert hashes == [accounts.ITERATIONS] * 2 * MAX_FAILURES_PER_NAME


def test_guesses_at_a_name_are_limited_across_addresses(page, clock):
    with ThreadPoolExecutor(8) as clients:
        replies = clients.map(lambda n: page.log_in("ADA", "", source=f"127.0.1.{n}"), range(1, 17))
    assert [reply.status for reply in replies].count(401) == MAX_FAILURES_PER_NAME
    page.reload(USERS)
    assert page.log_in("ada", PASSWORD, source="127.0.0.2").status == 429
    assert page.log_in("wall", PASSWORD, source="127.0.0.2").status == 200
    clock.now += 61
    assert page.log_in("ada", PASSWORD, source="127.0.0.2").status == 200


def test_a_lockout_spares_those_who_are_logged_in_from_the_same_address(page, clock, caplog):
    cookie, program = cookie_of(page.log_in("ada", PASSWORD)), basic_auth("wall", PASSWORD)
    assert status_with(page, program) == 200
    names = [f"secret{n}" for n in range(MAX_FAILURES_PER_ADDRESS - MAX_FAILURES_PER_NAME)]
    assert {page.log_in(n, "secret").status for n in names + ["ada"] * 5} == {401}
    assert page.log_in("new", "secret").status == 429
    assert page.log_in("new", "secret", source="127.0.0.2").status == 401
    assert page.request("/api/commands", ACKNOWLEDGE, JSON | cookie).status == 200
    assert status_with(page, program) == 200
    clock.now += 61
    page.log_in("ada", "secret")
    assert [message for message in caplog.messages if "failed" in message] == [
        "a login to the page failed, from 127.0.0.1 (1 so far)",
        "a login to the page failed, from 127.0.0.1 as Ada (22 so far)",
    ]


def test_a_remembered_password_cannot_be_guessed_past_the_limit(page, clock):
    guesses = [PASSWORD, *range(MAX_FAILURES_PER_NAME), PASSWORD]
    statuses = [status_with(page, basic_auth("wall", guess)) for guess in guesses]
    assert statuses == [200, *[401] * MAX_FAILURES_PER_NAME, 429]


def test_the_command_adds_changes_lists_and_removes(user, tmp_path):
    path = tmp_path / "page.users"
    user("add", "Zoë Smith", password=f"{PASSWORD}\r\n")
    user("add", "ada", "--role", "operator")
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    zoe, ada = UsersFile(path).read().values()
    assert accounts.is_password_of(zoe, PASSWORD) and zoe.password_hash != ada.password_hash
    assert user("list") == "viewer    Zoë Smith\noperator  ada\n"
    path.chmod(0o600)
    user("change", "zoë smith", "--role", "operator")
    user("remove", "ada")
    assert user("list", "--json") == '{"name": "Zoë Smith", "role": "operator"}\n'
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_file_that_root_writes_is_readable_by_the_services_group(user, tmp_path):
    (tmp_path / "var").mkdir()
    os.chown(tmp_path / "var", 901, 902)
    for name in ("ada", "bob"):
        user("add", name)
        assert (tmp_path / "page.users").stat().st_gid == 902


@pytest.mark.parametrize(
    ("arguments", "password", "message"),
    [
        (("add", "ADA"), PASSWORD, "already a user 'ada'"),
        (("add", "a:b"), PASSWORD, "no colon"),
        (("add", "a\nb"), PASSWORD, "printable"),
        (("add", ""), PASSWORD, "1 to 64"),
        (("add", "bob"), "short", "8 to 200"),
        (("add", "bob"), b"s\xe9same ouvre", "not UTF-8"),
        (("change", "ada"), "", "8 to 200"),
        (("remove", "adda"), "", "did you mean 'ada'"),
    ],
)
def test_a_refused_command_changes_nothing(user, tmp_path, arguments, password, message):
    user("add", "ada")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        user(*arguments, password=password)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("key", ["password_file", "password_credential"])
def test_a_shared_password_cannot_be_combined_with_users(tmp_path, key):
    with pytest.raises(InputError, match=f"web.{key}: would let anyone act under a name"):
        load_config(oven_config(tmp_path, 502, more=f'[web]\n{USERS}{key} = "x"'))


def test_a_person_logs_in_by_keyboard_and_arrives_at_the_shared_link(page):
    link = f"http://elsewhere.test:{page.port}/?from=mail#history?sensor=heat&from=7d"
    with chromium() as browser:
        resize(browser, 320, 640)
        browser.get(link)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 320
        eventually(lambda: browser.switch_to.active_element.get_attribute("id") == "name")
        browser.switch_to.active_element.send_keys("ada", Keys.TAB, "wrong", Keys.ENTER)
        eventually(lambda: texts(browser, "#refusal") == ["Not logged in: wrong name or password."])
        errors = [entry["message"] for entry in browser.get_log("browser")]
        assert [error for error in errors if "status of 401" not in error] == []
        browser.switch_to.active_element.send_keys(PASSWORD, Keys.ENTER)
        eventually(lambda: browser.title and "Log in" not in browser.title)
        assert browser.current_url == link
        assert browser.execute_script("return document.cookie") == ""

        browser.get(f"http://elsewhere.test:{page.port}/api/session")
        assert '"user":"Ada"' in browser.page_source
        log_out = """
            const headers = { "Content-Type": "application/json" };
            return fetch("logout", { method: "POST", headers, body: "{}" })
                .then(() => fetch("status")).then((reply) => reply.status);
        """
        assert browser.execute_script(log_out) == 401
        assert not browser.get_cookies()


def test_an_engineer_sets_up_users_and_https_for_a_real_agent(tmp_path, plc, start):
    make_certificate(tmp_path, "ca")
    make_certificate(tmp_path, "page", "ca")
    tls, port = ssl.create_default_context(cafile=tmp_path / "ca.pem"), free_port()
    web = f'[web]\nlisten = "127.0.0.1:{port}"\ncert_file = "page.pem"\nkey_file = "page.key"\n'
    config, plc.registers = oven_config(tmp_path, plc.port, more=web + USERS), [120]
    assert "forewarn user add NAME" in forewarn("check", "--config", config, code=2).stderr
    daemon = start(config)
    eventually(lambda: "forewarn user add NAME" in daemon.log and "hot/limit raised" in daemon.log)
    forewarn("user", "add", "ada", "--role", "operator", "--config", config, input=PASSWORD)
    assert re.match(r"ada:operator:pbkdf2-sha256\$600000\$", (tmp_path / "page.users").read_text())
    eventually(lambda: is_listening(port))
    login = JSON | basic_auth("ada", PASSWORD)
    assert request(port, "/api/commands", ACKNOWLEDGE, login, tls).json[0]["by"] == "ada"
    daemon.stop()
    assert f"https://127.0.0.1:{port}/" in daemon.log and PASSWORD not in daemon.log
