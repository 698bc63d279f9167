import typescript from "typescript-eslint";

export default [
  { ignores: ["build", "dist", "lib", "src/gen", "*.js"] },
  ...typescript.configs.strictTypeChecked,
  { languageOptions: { parserOptions: { projectService: true } } },
];
