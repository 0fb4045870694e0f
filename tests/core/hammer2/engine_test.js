import { GiB, MiB } from "../../../core/base/size.ts";
import { engineSuite } from "../../support/engine_suite.js";

// One header that is overwritten in place, and four that take turns.
engineSuite({ type: "hammer2" }, { powerCutSizes: [64 * MiB, 8 * GiB] });
