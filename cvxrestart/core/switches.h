/* The parts that are compiled in. An export defines as 0 those that its problem does not need. */
#ifndef CR_SWITCHES_H
#define CR_SWITCHES_H

#ifndef CR_WITH_CONIC
#define CR_WITH_CONIC 1 /* the conic route */
#endif
#ifndef CR_WITH_COMPOSITE
#define CR_WITH_COMPOSITE 1 /* the composite route */
#endif
#ifndef CR_WITH_CONDENSED
#define CR_WITH_CONDENSED 1 /* the condensed route */
#endif
#ifndef CR_WITH_HELD_ROWS
#define CR_WITH_HELD_ROWS 1 /* more active rows on that route than its factor has room for */
#endif
#ifndef CR_WITH_LOADED_SIDES
#define CR_WITH_LOADED_SIDES 1 /* sides on that route that have not been computed ahead */
#endif
#ifndef CR_WITH_OPEN_SETS
#define CR_WITH_OPEN_SETS 1 /* sets on that route that may have no width */
#endif
#ifndef CR_WITH_CONTROL
#define CR_WITH_CONTROL 1 /* a controller's call; it needs the condensed route for its targets */
#endif
#ifndef CR_WITH_PREVIEW
#define CR_WITH_PREVIEW 1 /* references and forecasts with a row for each step */
#endif
#ifndef CR_WITH_HARMONIC_FIT
#define CR_WITH_HARMONIC_FIT 1 /* those of harmonic MPC */
#endif
#ifndef CR_WITH_OBSERVER
#define CR_WITH_OBSERVER 1 /* the Kalman filter in front of a controller */
#endif
#ifndef CR_WITH_CONES
#define CR_WITH_CONES 1 /* sets other than intervals */
#endif
#ifndef CR_WITH_DUAL_FISTA
#define CR_WITH_DUAL_FISTA 1 /* FISTA on the dual problem */
#endif
#ifndef CR_WITH_ADMM
#define CR_WITH_ADMM 1 /* ADMM */
#endif
#ifndef CR_WITH_EADMM
#define CR_WITH_EADMM 1 /* the extended ADMM */
#endif
#ifndef CR_WITH_POLISH
#define CR_WITH_POLISH 1 /* the exact methods that finish a solve */
#endif
#ifndef CR_WITH_THESIS_FISTA
#define CR_WITH_THESIS_FISTA 1 /* FISTA on the dynamics, as published */
#endif
#ifndef CR_WITH_EVERY_RULE
#define CR_WITH_EVERY_RULE 1 /* restart rules other than the default */
#endif

#endif
