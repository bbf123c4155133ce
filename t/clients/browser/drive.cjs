// Drives Chromium through one scenario, and prints what it saw as JSON.
//   node drive.cjs SCENARIO URL SECRET FILE [ARGUMENT]
// With SCREENSHOTS set to a folder, it saves pictures of the page there.

const { execSync } = require("node:child_process");
const { createHash } = require("node:crypto");
const { readFileSync } = require("node:fs");
const { chromium } = require("playwright-core");

const [scenario, url, secret, file, argument] = process.argv.slice(2);

const card = (page, state) => page.locator(`section[data-state=${state}]`).first();
const text = (locator) => locator.innerText();

async function picture(page, name) {
  if (process.env.SCREENSHOTS) await page.locator("main").screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });
}

// By keyboard, on whatever has the focus.
async function choose(page, files) {
  const chooser = page.waitForEvent("filechooser");
  await page.waitForFunction(() => document.activeElement.id === "choose");
  await page.keyboard.press("Enter");
  await (await chooser).setFiles(files);
}

const scenarios = {
  // Parts above ARGUMENT are held up until the page has been reloaded.
  async resume(page) {
    const seen = { outside: [], resent: [] };
    let reloaded = false;

    page.on("request", (request) => new URL(request.url()).origin === url || seen.outside.push(request.url()));
    await page.route(/\/upload\/\w+\/\d+$/, (route) => {
      const number = Number(route.request().url().split("/").pop());
      if (reloaded) seen.resent.push(number);
      if (reloaded || number <= argument) route.continue();
    });

    await page.goto(`${url}/#key=${secret}`);
    await page.locator("#choose").waitFor();
    seen.address = page.url();
    await picture(page, "empty");

    await Promise.all([page.getByText(/\/s · .* left/).waitFor(), choose(page, file)]);
    await page.waitForFunction((n) => document.querySelectorAll("i.stored").length >= n, Number(argument));
    await picture(page, "sending");

    await page.getByRole("button", { name: "Pause" }).press("Space");
    seen.paused = await text(card(page, "paused").locator(".state"));
    await page.keyboard.press("Space");
    await card(page, "sending").waitFor();

    await page.reload();
    reloaded = true;
    await card(page, "waiting").locator("i.stored").first().waitFor();
    seen.remembered = await page.locator("i.stored").count();
    await picture(page, "reloaded");

    await choose(page, file);
    seen.md5 = await text(card(page, "done").locator("code"));
    seen.cards = await page.locator("section").count();
    await picture(page, "done");

    const download = page.waitForEvent("download");
    await page.getByRole("link", { name: "Download" }).press("Enter");
    seen.downloaded = createHash("md5").update(readFileSync(await (await download).path())).digest("hex");
    return seen;
  },

  // FILE is too large. The others end around the edges of MD5's blocks.
  async errors(page) {
    const seen = { md5s: {} };
    const enter = async (key) => {
      await page.locator("#key").fill(key);
      await page.keyboard.press("Enter");
    };

    await page.goto(url);
    await enter("wrong");
    await page.locator("#refused").waitFor();
    seen.wrongKey = await text(page.locator("#refused"));
    await picture(page, "key");
    await enter(secret);

    await choose(page, file);
    seen.tooLarge = await text(card(page, "failed").locator(".problem"));
    await picture(page, "failed");

    // The article that the page has been using goes away under it.
    const headers = { Authorization: `token ${secret}` };
    const [article] = await (await fetch(`${url}/v2/account/articles`, { headers })).json();
    seen.deleted = (await fetch(`${url}/v2/account/articles/${article.id}`, { method: "DELETE", headers })).status;

    const sizes = [0, 55, 56, 64, 119];
    await page.evaluate((all) => {
      const dataTransfer = new DataTransfer();
      for (const size of all) dataTransfer.items.add(new File(["x".repeat(size)], `<b>${size}`));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }, sizes);

    for (const size of sizes) {
      const done = page.locator("section[data-state=done]").filter({ has: page.getByText(`<b>${size}`, { exact: true }) });
      seen.md5s[size] = await text(done.locator("code"));
    }
    return seen;
  },

  // URL is a page on another origin than the endpoint in ARGUMENT.
  async tus(page) {
    await page.goto(url);
    await page.addScriptTag({ path: require.resolve("tus-js-client/package.json").replace("package.json", "dist/tus.js") });
    await page.locator("input").setInputFiles(file);

    return page.evaluate(([endpoint, token]) => new Promise((resolve, reject) => {
      const offsets = [];
      const upload = new window.tus.Upload(document.querySelector("input").files[0], {
        endpoint,
        chunkSize: 5 << 20,
        headers: { Authorization: `Bearer ${token}` },
        metadata: { filename: "tus.bin" },
        onChunkComplete: (size, offset) => offsets.push(offset),
        onSuccess: () => resolve({ url: upload.url, offsets }),
        onError: reject,
      });
      upload.start();
    }), [argument, secret]);
  },
};

(async () => {
  const browser = await chromium.launch({
    executablePath: execSync("command -v chromium").toString().trim(),
    args: ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });

  try {
    const page = await browser.newPage({ viewport: { width: 820, height: 700 } });
    const errors = [];

    page.setDefaultTimeout(120_000);
    page.on("pageerror", (error) => errors.push(error.message));
    console.log(JSON.stringify({ ...await scenarios[scenario](page), errors }));
  } finally {
    await browser.close();
  }
})();
