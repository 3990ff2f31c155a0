;;; emacs.el --- Measurements inside Emacs  -*- lexical-binding: t; -*-

;;; Commentary:

;; Run by bench/editor.ts.  Each command prints JSON, in milliseconds.

;;; Code:

(require 'gemini)

;; Batch mode collects garbage less often than a user's Emacs does.
(setq gc-cons-percentage 0.1)

(defvar gemini-bench-slices nil
  "How long each handling of the agent's output took.")

(defun gemini-bench-time (function &rest args)
  "Return how long it takes to call FUNCTION with ARGS."
  (let ((started (float-time)))
    (apply function args)
    (* 1000 (- (float-time) started))))

(defun gemini-bench-turn ()
  "Run a turn, and return how long each of the pauses in it was."
  (let ((gemini-bench-slices nil)
        (gemini-program (getenv "BENCH_PROGRAM")))
    (dolist (function '(gemini--drain gemini--enqueue))
      (advice-add function :around #'gemini-bench-note))
    (with-current-buffer (gemini--running-conversation)
      (gemini-bench-wait (lambda () gemini--status))
      (gemini-bench-note #'gemini--send-prompt "Go." nil)
      (gemini-bench-wait (lambda () (not (plist-get gemini--status :busy)))))
    gemini-bench-slices))

(defun gemini-bench-note (function &rest args)
  "Call FUNCTION with ARGS, and note how long that takes."
  (push (apply #'gemini-bench-time function args) gemini-bench-slices))

(defun gemini-bench-wait (predicate)
  "Handle output until PREDICATE is true."
  (while (not (funcall predicate)) (accept-process-output nil 0.005)))

(defun gemini-bench-pause ()
  "Print the longest pause of a turn."
  (princ (apply #'max (gemini-bench-turn))))

(defun gemini-bench-turns ()
  "Print the work that each turn costs, for a thousand in a row."
  (princ (json-serialize (vconcat (mapcar (lambda (_) (apply #'+ (gemini-bench-turn)))
                                          (make-list 1000 nil))))))

(defun gemini-bench-review ()
  "Print how long ediff takes to open, nine times."
  (find-file "a.el")
  (gemini-bench-turn)
  (let ((gemini-program (getenv "BENCH_PROGRAM")))
    (princ (json-serialize
            (vconcat (mapcar (lambda (_)
                               (prog1 (gemini-bench-time #'gemini-ediff-latest-proposal)
                                 (with-current-buffer (window-buffer) (gemini-ediff-quit))
                                 (set-buffer "a.el")))
                             (make-list 9 nil)))))))

;;; emacs.el ends here
