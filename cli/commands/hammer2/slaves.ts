import { SERVICE_DIRECTIVES } from "../../service/table.ts";

const NAMES = "pfs-sync pfs-demote pfs-promote".split(" ");

export const COMMANDS = [SERVICE_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
