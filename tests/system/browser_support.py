"""Headless Chromium for the tests of the console's pages, which name this module in `pytest_plugins`."""
import json
import os
import shutil
from urllib.parse import quote

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from harness import wait_until
from web_support import TOKEN

SELECT_ALL = Keys.CONTROL + "a" + Keys.NULL


def start_browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking",
                 "disable-component-update", "disable-sync", "disable-dev-shm-usage", "no-proxy-server",
                 "window-size=1280,900", "lang=en-US", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, site, module=None):
        self.driver.get(site.url + (f"#/modules/{quote(module, safe='')}" if module else ""))

    def texts(self, selector):
        """Of the elements that are on show."""
        return self.driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
            ".map(e => e.localName === 'input' ? e.value : e.innerText)", selector)

    def shows(self, selector, text=""):
        __tracebackhide__ = True
        wait_until(lambda: any(text in shown for shown in self.texts(selector)),
                   lambda: f"{text!r} in {selector}, not {self.texts(selector)}", interval=0.1)

    def find(self, selector):
        self.shows(selector)
        element = self.driver.find_element(By.CSS_SELECTOR, selector)
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        return element

    def press(self, *keys):
        self.driver.switch_to.active_element.send_keys(*keys)

    def sign_in(self, site, module=None):
        if module:
            site.wait_module(module)
        self.open(site, module)
        self.find("#sign-in").click()
        self.find("#token").send_keys(TOKEN, Keys.ENTER)
        self.shows(".point .command" if module else "#sign-out")

    def fill(self, name, *keys):
        self.find(field(name)).send_keys(SELECT_ALL, *keys)

    def pick(self, name, value):
        Select(self.find(field(name))).select_by_value(value)

    def fits(self):
        return self.driver.execute_script("return document.documentElement.scrollWidth <= innerWidth")


@pytest.fixture(scope="module")
def browser():
    with start_browser() as driver:
        yield driver


@pytest.fixture
def page(browser):
    yield Page(browser)
    browser.get("about:blank")
    # Script errors and breaches of the Content-Security-Policy. Refused requests are part of the tests.
    assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []


def point(name, within=""):
    return f"[data-point={name}] {within}"


def field(name):
    return f'[name="{name}"]'


def mistake(name):
    return f".form-field:has({field(name)}) .note"


def edit(page, site, entry):
    assert site.request("PUT", "/api/modules/m", json.dumps({**entry, "name": "m"}), signed=True).json["ok"]
    page.sign_in(site)
    site.wait_module("m")
    page.driver.get(site.url + "#/edit-modules/m")


def saved(site):
    return site.get("/api/modules/m/entry", signed=True).json["entry"]


def row(name, within=""):
    return f".point-options[aria-label={name}] {within}"


@pytest.fixture
def phone(page):
    page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride",
                                {"width": 340, "height": 700, "deviceScaleFactor": 1, "mobile": False})
    yield page
    page.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
