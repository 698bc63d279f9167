import typescript from "typescript-eslint";

export default [
  { ignores: ["build", "dist", "lib", "src/gen", "eslint.config.js"] },
  ...typescript.configs.strictTypeChecked,
  { languageOptions: { parserOptions: { projectService: true } } },
];
