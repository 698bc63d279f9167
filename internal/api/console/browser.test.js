// TestTheConsole in internal/e2e fills a store, starts its server and runs this file.
// With SCREENSHOTS set to a folder, it also leaves a picture of each page there.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import axe from "axe-core";
import { chromium } from "playwright-core";

const { CHROMIUM, CONSOLE_URL, LARGE_CONSOLE_URL, ADMIN_TOKEN, READER_TOKEN, JWT, JWE, SCREENSHOTS } = process.env;
const browser = await chromium.launch({ executablePath: CHROMIUM, args: ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"] });
after(() => browser.close());

/** Opens the console, and fails the test on any script error, broken policy or request to elsewhere. */
async function open(t, { token = ADMIN_TOKEN, url = CONSOLE_URL, hash = "", ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 800 }, deviceScaleFactor: SCREENSHOTS ? 1.5 : 1, ...options });
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  page.on("console", (line) => line.type() === "error" && !line.text().startsWith("Failed to load resource") && faults.push(line.text()));
  page.on("request", (request) => request.url().startsWith(url.replace("ui/", "")) || faults.push(request.url()));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url + hash);
  await page.getByLabel("API token").waitFor();
  if (token !== null) {
    await page.keyboard.insertText(token);
    await page.keyboard.press("Enter");
  }
  return page;
}

const sees = (page, text) => page.getByText(text).first().waitFor();
const names = (page) => page.locator("tbody a").allTextContents();
const jws = (header, payload) => [header, payload, "x"].map((part) => Buffer.from(part).toString("base64url")).join(".");

async function tabTo(page, text) {
  for (let i = 0; i < 40; i++) {
    await page.keyboard.press("Tab");
    if ((await page.locator(":focus").allTextContents())[0]?.startsWith(text)) return;
  }
  assert.fail(`the keyboard does not reach ${text}`);
}

test("the keys show what needs attention", async (t) => {
  const page = await open(t);
  await sees(page, "1–9 of 9");
  for (const [filter, want] of [["Overdue", ["payments"]], ["No primary", ["old-exports"]], ["Unused", ["old-exports", "webhooks"]]]) {
    await page.getByRole("button", { name: filter }).click();
    assert.deepEqual(await names(page), want);
  }
  await page.getByRole("searchbox").fill("nothing");
  await sees(page, "No key matches");
  assert.deepEqual(await page.locator("#health li").allTextContents(), ["store up", "provider software up"]);
});

test("a key shows its versions, policy and events, by keyboard alone", async (t) => {
  const page = await open(t);
  await sees(page, "1–9 of 9");
  await tabTo(page, "access-tokens");
  await page.keyboard.press("Enter");
  await sees(page, "signet:schedule");
  await sees(page, "https://auth.example.com");
  assert.equal(await page.locator(":focus").textContent(), "access-tokens");
  assert.deepEqual(await page.locator(".timeline .badge").allTextContents(), ["next", "primary", "retired", "retired", "destroy scheduled"]);
  assert.doesNotMatch(await page.locator(".timeline tbody tr").first().textContent(), /retired/);
  const primary = page.locator(".timeline tbody tr").nth(1);
  assert.match(await primary.textContent(), /published .*primary .*rotates in \d+ days.*[\d,]{5,}/);
  const [ahead, serving, now, due] = await Promise.all(["next", "primary", "now", "due"].map((kind) => primary.locator(`i.${kind}`).boundingBox()));
  assert.ok(Math.abs(ahead.x + ahead.width - serving.x) < 2 && Math.abs(serving.x + serving.width - now.x) < 2 && now.x < due.x, "the bar is in order");
  await sees(page, "Asked for 3 times while out of use");
  assert.match(await page.locator(".key tbody tr").first().textContent(), /destroy/);
});

test("long histories come a page at a time", async (t) => {
  const page = await open(t, { hash: "#/keys/sessions" });
  for (const label of ["Older versions", "Older events"]) {
    await page.getByRole("button", { name: label }).click();
    await page.getByRole("button", { name: label }).waitFor({ state: "hidden" });
  }
  assert.deepEqual([await page.locator(".timeline tbody tr").count(), await page.locator(".key tbody tr").count()], [16, 16]);
});

test("a viewer sees only what its grants allow", async (t) => {
  const page = await open(t, { token: READER_TOKEN });
  await sees(page, "1–1 of 1");
  await page.getByRole("link", { name: "cards" }).click();
  await sees(page, "A256GCM");
  await sees(page, 'no grant of "audit"');
  await page.goto(`${CONSOLE_URL}#/keys/access-tokens`);
  await sees(page, 'no grant of "read"');
});

test("the credential is only in memory", async (t) => {
  const page = await open(t, { token: "wrong" });
  await page.getByRole("alert").waitFor();
  await page.getByLabel("API token").fill("“pasted”");
  await page.keyboard.press("Enter");
  await sees(page, "copy it again");
  await page.getByLabel("API token").fill(`Bearer ${ADMIN_TOKEN} `);
  await page.keyboard.press("Enter");
  await sees(page, "1–9 of 9");
  assert.deepEqual(await page.context().storageState({ indexedDB: true }), { cookies: [], origins: [] });
  assert.equal(await page.evaluate("sessionStorage.length"), 0);
  assert.ok(!(page.url() + (await page.content())).includes(ADMIN_TOKEN));
  await page.getByRole("button", { name: "Sign out" }).click();
  assert.equal(await page.getByLabel("API token").inputValue(), "");
});

test("a token is inspected and verified", async (t) => {
  const page = await open(t, { hash: "#/inspect" });
  const [input, verdict] = [page.getByRole("textbox", { name: "JWT, JWS or JWE" }), page.locator("form [role=status]")];
  const verify = async (want) => {
    await page.getByRole("button", { name: "Verify" }).click();
    await sees(verdict, want);
  };
  await input.fill(`Authorization: Bearer ${JWT.slice(0, 70)}\n${JWT.slice(70)}\n`);
  await sees(page, '"sub": "customer-7"');
  await page.waitForFunction(() => globalThis.document.querySelector(".pair input").value === "access-tokens");
  await verify("by version 4 of access-tokens. Its times hold, but its audience was not checked");
  await page.getByLabel("Audience").fill("billing");
  assert.equal(await verdict.textContent(), "");
  await verify("CLAIM_MISMATCH");
  await page.getByLabel("Check its claims").uncheck();
  await verify("No claim was checked");
  await input.fill(JWT.replace(/\.[^.]+\./, ".e30."));
  await verify("SIGNATURE_INVALID");
  for (const [text, want] of [
    [JWE, "the console does not decrypt"],
    ["hello", "This is not a JWT"],
    ["a+b.c.d", "not base64url"],
    ["abcde.c.d", "cut short"],
    ["abcd.abcd.abcd", "header is not a JSON object"],
    [jws("{}", '{"n":9007199254740993,"n":1,"exp":1e300}'), '"n": 9007199254740993,'],
    ['{"payload":"aGVsbG8gdGhlcmU","signatures":[{"protected":"e30"}]}', /^hello there$/],
    ['{"payload":"e30","signatures":[{"protected":"e30"},{"protected":"eyJraWQiOiJiIn0"}]}', '"kid": "b"'],
  ]) {
    await input.fill(text);
    await sees(page, want);
    assert.equal(await page.getByRole("button", { name: "Verify" }).isDisabled(), text === JWE);
  }
  assert.equal(await page.getByLabel("Check its claims").isChecked(), false, "a JWT is always compact");
});

test("text stays text", async (t) => {
  const markup = "<img src=x onerror=alert(1)>";
  const page = await open(t, { hash: "#/keys/webhooks" });
  await sees(page.getByLabel("Policy"), markup);
  await sees(page.getByLabel("Audit events"), markup);
  await page.getByRole("link", { name: "Inspect" }).click();
  await page.getByRole("textbox", { name: "JWT, JWS or JWE" }).fill(jws(`{"kid":"${markup}"}`, "admin\u202Eresu"));
  await sees(page, markup);
  await sees(page, "admin\\u{202e}resu");
  assert.equal(await page.locator("main img").count(), 0);
  const strict = await browser.newPage();
  await strict.goto(CONSOLE_URL);
  await assert.rejects(strict.evaluate("document.body.innerHTML = '<b>'"), /TrustedHTML/);
  await strict.close();
});

test("an outage shows", async (t) => {
  const page = await open(t);
  await sees(page, "1–9 of 9");
  await page.route("**/ListKeys", (route) => route.abort());
  await page.getByRole("button", { name: "Refresh" }).click();
  await sees(page, "The server cannot be reached");
  await page.route("**/readyz", (route) => route.fulfill({ body: "degraded\nstore down\nprovider/hsm up\n" }));
  await page.reload();
  await sees(page.locator("#health .down"), "store down");
});

test("ten thousand keys are all counted and searched, and few are drawn", async (t) => {
  const began = performance.now();
  const page = await open(t, { url: LARGE_CONSOLE_URL, token: READER_TOKEN });
  await sees(page, "1–50 of 10,000");
  t.diagnostic(`opening and loading took ${Math.round(performance.now() - began)} ms`);
  await page.getByRole("button", { name: "Next" }).click();
  await sees(page, "51–100 of 10,000");
  assert.ok((await page.locator("*").count()) < 1500);
  await page.getByRole("searchbox").fill("k9999");
  assert.deepEqual(await names(page), ["k9999"]);
});

for (const [look, options] of Object.entries({
  light: { colorScheme: "light" },
  dark: { colorScheme: "dark" },
  narrow: { viewport: { width: 420, height: 800 } },
})) {
  test(`every page passes axe's checks of accessibility: ${look}`, async (t) => {
    const page = await open(t, { token: null, ...options });
    await page.evaluate(axe.source);
    const check = async (name, awaited) => {
      await sees(page, awaited);
      if (SCREENSHOTS) await page.screenshot({ path: `${SCREENSHOTS}/${name}-${look}.png`, fullPage: true });
      const { violations } = await page.evaluate("axe.run({ preload: false })");
      assert.deepEqual(violations.map((v) => `${name}: ${v.id}: ${v.nodes[0].html}`), []);
      assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), `${name} is too wide`);
    };
    await check("sign-in", "store up");
    await page.getByLabel("API token").fill(ADMIN_TOKEN);
    await page.keyboard.press("Enter");
    await check("keys", "1–9 of 9");
    await page.getByRole("link", { name: "access-tokens" }).click();
    await sees(page, "signet:schedule");
    await check("key", "Token issuer");
    await page.getByRole("link", { name: "Inspect" }).click();
    await page.getByRole("textbox", { name: "JWT, JWS or JWE" }).fill(JWT);
    await page.getByRole("textbox", { name: "Key" }).fill("access-tokens");
    await page.getByRole("button", { name: "Verify" }).click();
    await check("inspect", "Its times hold");
  });
}
