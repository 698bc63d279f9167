import js from "@eslint/js";

export default [
  js.configs.recommended,
  // tsc finds undefined names, and knows those of a browser.
  { files: ["static/*.js"], rules: { "no-undef": "off" } },
  { files: ["*.test.js"], languageOptions: { globals: { process: "readonly", Buffer: "readonly", console: "readonly", performance: "readonly" } } },
];
