;;; gemini-proposal.el --- Fetch, accept and reject proposals  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A review is the plist that `gemini-emacs proposals show' prints, with :root
;; added.  Everything goes through that command, so reviewing works in the
;; middle of a turn and with no agent running.

;;; Code:

(require 'cl-lib)
(require 'gemini-buffers)

(defvar gemini-proposals-changed-functions nil
  "Functions to call when a project's proposals have changed.
Each gets the project's folder and the number still pending.")

(defconst gemini--conflict-marker "^\\(<<<<<<< yours\\|>>>>>>> proposal\\)\r?$"
  "Matches the first and last lines of a conflict.")

(defun gemini--proposals (root input &rest args)
  "Run `proposals ARGS' in ROOT with its buffers and the plist INPUT."
  (apply #'gemini--call root `(:buffers ,(gemini--describe-buffers root) ,@input)
         "proposals" (car args) "--json" "--stdin" (cdr args)))

(defun gemini--reviews (root &rest args)
  "Return the reviews of ROOT that ARGS name, by default the latest."
  (mapcar (lambda (review) `(:root ,root ,@review))
          (apply #'gemini--proposals root nil "show" args)))

(defun gemini--review-file (review)
  "Return the name of the file of REVIEW."
  (gemini--file (plist-get review :path) (plist-get review :root)))

(defun gemini--describe-run (review)
  "Say which command last ran against REVIEW, and how it ended."
  (if-let* ((run (plist-get review :lastRun)))
      (let ((code (plist-get run :exitCode)))
        (propertize (format "%s: %s"
                            (truncate-string-to-width
                             (replace-regexp-in-string "\\s-+" " " (plist-get run :command))
                             40 nil nil t)
                            (if code (format "exit %d" code) (plist-get run :signal)))
                    'face (if (eql code 0) 'success 'error)))
    (propertize "not tested" 'face 'shadow)))

(defun gemini--describe-kind (review)
  "Say what REVIEW does to its file."
  (concat (if (and (equal (plist-get review :kind) "create") (plist-get review :conflict))
              "recreate"
            (plist-get review :kind))
          (when (plist-member review :executable)
            (if (plist-get review :executable) " +x" " -x"))))

(defun gemini--new-mode (review)
  "Return t or `:false' for the executable bit of REVIEW, or nil to keep it."
  (and (plist-member review :executable) (or (plist-get review :executable) :false)))

(cl-defun gemini--decision (review after &key remaining rejected reason undo-tail)
  "Make the file of REVIEW hold the bytes AFTER, and return the decision.
Nil deletes it.  REMAINING is AFTER with the hunks that are still
undecided.  REJECTED says that something was turned down, for
REASON.  UNDO-TAIL is as for `gemini--put-bytes'.  A file with no
buffer is left for the program to write."
  (let* ((file (gemini--review-file review))
         (mode (and (not rejected) (not remaining) (gemini--new-mode review)))
         (changes (or mode (not (equal after (gemini--unpack review :current)))))
         (visited (or (find-buffer-visiting file)
                      (and after (not gemini-save-on-accept) (not (plist-get review :binary))))))
    (when (and changes visited)
      (setq after (gemini--put file (plist-get review :root) after mode undo-tail)))
    `( :before ,(or (plist-get review :current) :null)
       :after ,(gemini--pack after)
       :proposed ,(or (plist-get review :proposed) :null)
       :merged ,(or (plist-get review :merged) :null)
       ,@(gemini--present :path (plist-get review :path)
                          :revision (plist-get review :revision)
                          :wasExecutable (plist-get review :wasExecutable)
                          :executable mode
                          :write (and changes (not visited))
                          :remaining (and remaining (gemini--pack remaining))
                          :rejected (and rejected t)
                          :reason (and reason (not (string-empty-p reason)) reason)))))

(defun gemini--put (file root bytes mode &optional undo-tail)
  "Make FILE of ROOT hold BYTES through its buffer, and return its new bytes.
Nil deletes it.  MODE and UNDO-TAIL are for `gemini--put-bytes'."
  (with-current-buffer (gemini--visit file)
    (gemini--require-one-version)
    (when (and (buffer-modified-p) (not (memq (current-buffer) (gemini--described-buffers root))))
      (user-error "%s has unsaved edits that were not merged; review from that buffer" (buffer-name)))
    (if bytes
        (progn (gemini--put-bytes bytes mode undo-tail)
               (gemini--bytes))
      (when (file-exists-p file) (delete-file file t))
      (set-buffer-modified-p nil)
      (kill-buffer)
      nil)))

(defun gemini--announce (root answer)
  "Run `gemini-proposals-changed-functions' for ROOT after the program's ANSWER.
Return the number of proposals that are pending."
  (let ((pending (plist-get answer :pending)))
    (run-hook-with-args 'gemini-proposals-changed-functions root pending)
    pending))

(defun gemini--resolve (root decisions)
  "Record DECISIONS in ROOT as one accept.  Return the number still pending."
  (gemini--announce root (gemini--proposals root `(:decisions ,(vconcat decisions)) "resolve")))

(defun gemini--accept (root reviews)
  "Accept REVIEWS of ROOT whole, but for those with a conflict."
  (let ((clean (seq-remove (lambda (review) (plist-get review :conflict)) reviews))
        (decisions nil))
    ;; What was accepted before an error is recorded too, so it can be taken back.
    (unwind-protect
        (dolist (review (seq-sort-by (lambda (one) (if (plist-get one :merged) 1 0)) #'< clean))
          (push (gemini--decision review (gemini--unpack review :merged)) decisions))
      (gemini--resolve root (reverse decisions)))
    (message "Accepted %d of %d%s" (length clean) (length reviews)
             (if (equal clean reviews) "" "; review the conflicts in ediff"))))

(defun gemini--reject (root reviews reason)
  "Reject REVIEWS of ROOT, and tell the model REASON."
  (gemini--resolve root (mapcar (lambda (review)
                                  (gemini--decision review (gemini--unpack review :current)
                                                    :rejected t :reason reason))
                                reviews))
  (message "Rejected %d" (length reviews)))

(defun gemini--read-reason ()
  "Ask why a proposal is rejected."
  (read-string "Reason for the model (optional): "))

;;;###autoload
(defun gemini-undo-accept ()
  "Take back the last accept, in all its files, keeping later edits.
What was accepted is pending again."
  (interactive)
  (let ((root (gemini--root))
        (restored nil))
    (dolist (step (gemini--proposals root nil "undo" "--plan"))
      (let ((file (gemini--file (plist-get step :path) root)))
        (when (find-buffer-visiting file)
          (gemini--put file root (gemini--unpack step :merged) (gemini--new-mode step))
          (push (plist-get step :path) restored))))
    (let ((answer (gemini--proposals root `(:restored ,(vconcat restored)) "undo")))
      (gemini--announce root answer)
      (message "Took back the accept of %s"
               (mapconcat #'file-name-nondirectory (plist-get answer :restored) ", ")))))

(provide 'gemini-proposal)
;;; gemini-proposal.el ends here
