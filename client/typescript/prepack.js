// Clears what an earlier build left, and fetches the licence, on any operating system.
import { copyFileSync, rmSync } from "node:fs";

rmSync("lib", { recursive: true, force: true });
copyFileSync("../../LICENSE", "LICENSE");
