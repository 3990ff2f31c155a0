;;; service-test.el --- Tests of the review service and the views that it feeds  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A view is redrawn only where it has changed, and only while it is visible.

;;; Code:

(require 'test-helper)

(defun gemini-test-service ()
  "Return the process of the project's review service."
  (gemini--service-process (gemini--live-service gemini-test-root)))

(gemini-deftest gemini-one-service-answers-all-and-is-replaced-unnoticed
    ("a.txt" (gemini-test-lines) "b.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-propose "b.txt")
  (gemini-test-keys "C-c j d")
  (let ((first (gemini-test-service)))
    (gemini-test-keys "a a")
    (should (eq first (gemini-test-service)))
    (signal-process first 'kill)
    (gemini-test-keys "a")
    (should-not (eq first (gemini-test-service))))
  (should (equal (gemini-test-read "b.txt") (gemini-test-lines 2 "two")))
  (should-not (string-match-p "gemini review\\|sentinel" (gemini-test-text "*Messages*"))))

(gemini-deftest gemini-a-service-that-cannot-start-says-why
    ("broken" "#!/bin/sh\necho No such. >&2")
  (set-file-modes "broken" #o755)
  (let ((gemini-program (expand-file-name "broken")))
    (should (equal (cadr (should-error (gemini-list-proposals) :type 'user-error))
                   "The review service does not start: No such."))))

(gemini-deftest gemini-a-visible-view-follows-other-processes-and-redraws-only-what-changed
    ("a.txt" (gemini-test-lines) "b.txt" (gemini-test-lines))
  (gemini-test-propose "b.txt")
  (gemini-test-keys "C-c j d n")
  (let ((mark (make-overlay (point) (1+ (point))))
        (hunk (plist-get (gemini--diff-hunk) :text)))
    (gemini-test-run-command "echo new >> a.txt")
    (gemini-test-wait (lambda () (string-search "+new" (buffer-string))))
    (should (eql (overlay-start mark) (point)))
    (should (equal (plist-get (gemini--diff-hunk) :text) hunk))))

(gemini-deftest gemini-a-visible-view-outlives-its-service-and-sees-typing
    ("a.txt" "old\n" "check" "true")
  (gemini-test-keys "C-c j d")
  (signal-process (gemini-test-service) 'kill)
  (gemini-test-run-command "echo new > a.txt")
  (gemini-test-run-command "sh check")
  (gemini-test-wait (lambda () (string-search "; sh check: exit 0" (buffer-string))))
  (with-current-buffer (find-file-noselect "check") (insert "! "))
  (gemini-test-wait (lambda () (string-search "out of date" (buffer-string)))))

(gemini-deftest gemini-no-request-is-sent-from-inside-the-filter ("a.txt" "old\n")
  (gemini-test-keys "C-c j d")
  (let* ((in-filter nil)
         (sent-in-filter nil)
         (gemini-proposals-changed-functions
          (cons (lambda (&rest _) (push in-filter sent-in-filter))
                gemini-proposals-changed-functions)))
    (add-function :around (process-filter (gemini-test-service))
                  (lambda (filter &rest args)
                    (setq in-filter t)
                    (unwind-protect (apply filter args) (setq in-filter nil))))
    (gemini-test-run-command "echo new > a.txt")
    (gemini-test-wait (lambda () (string-search "+new" (buffer-string))))
    (should (equal (delete-dups sent-in-filter) '(nil)))))

(gemini-deftest gemini-a-timer-that-asks-during-a-long-request-loses-no-answer ("a.txt" "old\n")
  (gemini-test-run-command "echo new > b.txt")
  (with-current-buffer (find-file-noselect "a.txt") (insert (make-string 300000 ?x)))
  (gemini-test-pending)
  (let ((later nil))
    (run-at-time 0 nil #'gemini--ask-later (gemini--task) "reviews" nil
                 (lambda (answer) (setq later answer)))
    (should (equal (with-timeout (30 'lost) (gemini-test-pending)) '("b.txt")))
    (gemini-test-wait (lambda () later))))

(gemini-deftest gemini-a-timer-does-not-wait-even-in-the-middle-of-a-decision
    ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j d")
  (run-at-time 0 nil #'gemini--note-change (gemini--task) nil)
  (gemini-diff-accept-hunk)
  (should-not gemini-test-waiters)
  (should-not (string-search "+two" (buffer-string))))

(gemini-deftest gemini-a-buried-view-is-left-alone-until-it-is-shown ("a.txt" (gemini-test-lines))
  (gemini-test-keys "C-c j d")
  (let ((view (current-buffer)))
    (gemini-test-keys "q")
    (gemini-test-propose)
    (gemini-test-pending)
    (should (equal (gemini-test-text view) "No proposal is pending.\n"))
    (switch-to-buffer view)
    ;; Redisplay would run this hook, and batch mode has none.
    (run-hook-with-args 'window-buffer-change-functions (selected-window))
    (gemini-test-wait (lambda () (string-search "+twenty" (gemini-test-text view))))))

(provide 'service-test)
;;; service-test.el ends here
