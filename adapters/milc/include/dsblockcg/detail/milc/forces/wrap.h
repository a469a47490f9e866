/* In place of MILC's forces and links. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
