const js = require("@eslint/js");
const html = require("eslint-plugin-html");
const globals = require("globals");

module.exports = [
  js.configs.recommended,
  { files: ["**/*.html"], plugins: { html } },
  { files: ["contrib/page/**/*.{html,js}"], languageOptions: { globals: globals.browser } },
  { ignores: ["contrib/page/**"], languageOptions: { globals: globals.node } },
  // Browser tests hand functions to the page.
  { files: ["t/**/*.{js,mjs,cjs}"], languageOptions: { globals: globals.browser } },
];
