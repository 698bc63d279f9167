// Signs the viewer in, and shows the page that the address names.

import { call, useCredential } from "./api.js";
import { element, fill, problem, title } from "./dom.js";
import { watchHealth } from "./health.js";
import { inspectPage } from "./inspect.js";
import { keyPage } from "./key.js";
import { keysPage } from "./keys.js";

const [main, pages, health, signOut] = ["main", "pages", "health", "sign-out"].map((id) => /** @type {HTMLElement} */ (document.getElementById(id)));

function showPage() {
  // The name of a key needs no escaping, so nothing else is taken for one.
  const name = /^#\/keys\/([\w.-]+)$/.exec(location.hash)?.[1];
  const inspecting = location.hash === "#/inspect";
  fill(main, ...(inspecting ? inspectPage() : name ? keyPage(name) : keysPage()));
  pages.querySelectorAll("a").forEach((link) => link.setAttribute("aria-current", (link.hash === "#/inspect") === inspecting ? "page" : "false"));
  scrollTo(0, 0);
  main.querySelector("h1")?.focus({ preventScroll: true });
}

function showSignIn() {
  const token = element("input", { type: "password", autocomplete: "off" });
  const failure = element("div");
  const form = element(
    "form",
    { class: "card sign-in" },
    title("Sign in"),
    element("p", { class: "muted" }, "The console changes nothing, and shows only what your grants allow. Your token is forgotten when you leave or reload this page."),
    element("label", {}, "API token or JWT", token),
    element("button", { class: "main" }, "Sign in"),
    failure,
    element("p", { class: "muted" }, "Leave it empty to use a client certificate. The token of a local server is in ", element("code", {}, "admin.token"), ", in its data directory."),
  );
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      const credential = token.value.trim().replace(/^bearer\s+/i, "");
      if (/[^!-~]/.test(credential)) throw new Error("The token has a space or a character that no token has; copy it again.");
      useCredential(credential);
      await call("GetLimits", {}); // It needs a credential, and no grant.
    } catch (error) {
      useCredential("");
      return fill(failure, problem(error));
    }
    token.value = "";
    pages.hidden = signOut.hidden = false;
    addEventListener("hashchange", showPage);
    showPage();
  });
  fill(main, form);
  token.focus();
}

signOut.addEventListener("click", () => location.reload());
// A browser may keep a page that was left, and bring it back signed in.
addEventListener("pagehide", () => useCredential(""));
addEventListener("pageshow", (event) => event.persisted && location.reload());
void watchHealth(health);
showSignIn();
